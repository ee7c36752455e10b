from string import ascii_uppercase
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure
from matplotlib.font_manager import get_font_names

from bmiloop.report.page import Report
from bmiloop.report.style import label_log_axis, letter_panels, paper_style, save_figure
from support.needs import require


def test_labels_in_east_asian_scripts_are_drawn(tmp_path, recwarn, caplog):
    require("WenQuanYi Micro Hei" in get_font_names(), "the font WenQuanYi Micro Hei")
    with paper_style():
        figure = Figure()
        figure.subplots(2)[0].set_title("安静 ベースライン 휴식 ch3#1")
        letter_panels(figure)
        save_figure(figure, tmp_path / "labels")
    assert [str(warning.message) for warning in recwarn] == []
    assert caplog.messages == []


@pytest.mark.parametrize("range_us", [(310, 420), (150, 900), (150, 90_000)])
def test_any_range_of_latency_has_numbers_on_its_axis(range_us):
    axes = Figure().subplots()
    axes.semilogy(range_us)
    label_log_axis(axes.yaxis)
    assert sum(range_us[0] <= tick <= range_us[1] for tick in axes.get_yticks()) >= 2


def ordinary(figure):
    return list(figure.subplots(1, 2))


def three_d(figure):
    return [figure.add_subplot(1, 2, 1, projection="3d"), figure.add_subplot(1, 2, 2)]


def twin_and_inset(figure):
    first, second = figure.subplots(1, 2)
    first.twinx()
    second.inset_axes((0.5, 0.5, 0.4, 0.4))
    return [first, second]


def nested(figure):
    top, bottom = figure.subfigures(2)
    return [top.subplots(), *bottom.add_gridspec(1, 1)[0].subgridspec(1, 2).subplots()]


def colour_bars(figure):
    first, bar, second = figure.subplots(1, 3)
    figure.colorbar(first.imshow([[0, 1]]), cax=bar)
    figure.colorbar(second.imshow([[0, 1]]), location="top")
    return [first, second]


def with_unused_places(figure):
    first, off, hidden, second = figure.subplots(1, 4)
    off.set_axis_off()
    hidden.set_visible(False)
    return [first, second]


def letters_of(figure):
    with paper_style():
        letter_panels(figure)
    return [(axes, text.get_text()) for axes in figure.axes for text in axes.texts]


@pytest.mark.parametrize(
    "lay_out", [ordinary, three_d, twin_and_inset, nested, colour_bars, with_unused_places]
)
def test_each_panel_gets_one_letter_and_nothing_else_gets_any(lay_out):
    with paper_style():
        figure = Figure()
        panels = lay_out(figure)
    assert letters_of(figure) == list(zip(panels, "ABC", strict=False))


def test_a_lone_panel_has_no_letter_and_the_letters_go_on_after_z():
    lone, many = Figure(), Figure()
    lone.colorbar(lone.subplots().imshow([[0, 1]]))
    assert letters_of(lone) == []
    many.subplots(4, 7)
    assert [letter for _, letter in letters_of(many)] == [*ascii_uppercase, "AA", "AB"]


def test_an_svg_holds_its_labels_as_escaped_text_in_fonts_that_any_machine_has(tmp_path):
    label = '<b>ch1</b> & "$x_2$" --> µV'
    with paper_style():
        figure = Figure()
        three_d(figure)[1].set_xlabel(label)
        Report(tmp_path, "").figure("labels", figure, "")
    texts = ElementTree.parse(tmp_path / "figures/labels.svg").findall(".//{*}text")
    assert {label, "A", "B"} <= {text.text for text in texts}
    fonts = "'DejaVu Sans', 'Arial', 'Helvetica', 'Liberation Sans', sans-serif"
    assert all(fonts in text.get("style") for text in texts)
