import pytest
from matplotlib.figure import Figure
from matplotlib.font_manager import get_font_names

from bmiloop.report.style import paper_style, save_figure


@pytest.mark.skipif("WenQuanYi Micro Hei" not in get_font_names(), reason="no CJK font")
def test_labels_in_east_asian_scripts_are_drawn(tmp_path, recwarn):
    with paper_style():
        figure = Figure()
        figure.subplots().set_title("安静 ベースライン 휴식 ch3#1")
        save_figure(figure, tmp_path / "labels")
    assert [str(warning.message) for warning in recwarn] == []
