import pytest
from matplotlib.figure import Figure
from matplotlib.font_manager import get_font_names

from bmiloop.report.style import label_log_axis, paper_style, save_figure
from support.needs import require


def test_labels_in_east_asian_scripts_are_drawn(tmp_path, recwarn):
    require("WenQuanYi Micro Hei" in get_font_names(), "the font WenQuanYi Micro Hei")
    with paper_style():
        figure = Figure()
        figure.subplots().set_title("安静 ベースライン 휴식 ch3#1")
        save_figure(figure, tmp_path / "labels")
    assert [str(warning.message) for warning in recwarn] == []


@pytest.mark.parametrize("range_us", [(310, 420), (150, 900), (150, 90_000)])
def test_any_range_of_latency_has_numbers_on_its_axis(range_us):
    axes = Figure().subplots()
    axes.semilogy(range_us)
    label_log_axis(axes.yaxis)
    assert sum(range_us[0] <= tick <= range_us[1] for tick in axes.get_yticks()) >= 2
