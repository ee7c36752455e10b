"""One look for every figure. The colours are Okabe and Ito's, safe for colour-blind readers."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count, product
from pathlib import Path
from string import ascii_uppercase

import matplotlib
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import get_font_names
from matplotlib.gridspec import SubplotSpec
from matplotlib.ticker import AutoLocator, LogLocator

BLUE, SKY, GREEN, ORANGE, RED, PURPLE = (
    "#0072B2",
    "#56B4E9",
    "#009E73",
    "#E69F00",
    "#D55E00",
    "#CC79A7",
)
GREY, INK = "#B5B5B5", "#222222"
BLOCK_COLOURS = {"movement": BLUE, "observation": GREEN, "bmi": RED, "rest": GREY}
_NOT_XML = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]|\xef\xbf[\xbe\xbf]")
# Matplotlib's own font has no Chinese, Japanese or Korean, which labels may be written in.
_FALLBACK_FONTS = {
    "Noto Sans CJK JP",
    "WenQuanYi Micro Hei",
    "Microsoft YaHei",
    "Malgun Gothic",
    "Arial Unicode MS",
}


@contextmanager
def paper_style() -> Iterator[None]:
    """Apply our look to every figure that is drawn and saved inside the `with` block."""
    with matplotlib.rc_context(
        {
            "axes.spines.right": False,
            "axes.spines.top": False,
            "axes.titlelocation": "left",
            "axes.titlesize": 10,
            "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, SKY]),
            "figure.constrained_layout.use": True,
            "font.family": ["sans-serif", *sorted(_FALLBACK_FONTS.intersection(get_font_names()))],
            # An SVG names its fonts and does not hold them. These others are narrower than DejaVu,
            # so where it is missing the labels still fit.
            "font.sans-serif": ["DejaVu Sans", "Arial", "Helvetica", "Liberation Sans"],
            "font.size": 9,
            "legend.frameon": False,
            "savefig.dpi": 130,
            "svg.fonttype": "none",  # so that text can be edited, and is not turned into outlines
            "svg.hashsalt": "bmiloop",  # or each run would give an SVG other random ids
            "text.parse_math": False,  # a unit's name may contain $ signs
        }
    ):
        yield


def label_log_axis(axis: Axis) -> None:
    """Label a log axis in plain numbers, with more ticks if it spans few powers of ten."""
    low, high = axis.get_view_interval()
    if high < 4 * low:
        axis.set_major_locator(AutoLocator())
    elif high < 300 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def letter_panel(axes: Axes, letter: str) -> None:
    """Put a letter at the top left of one panel, before its title."""
    axes.annotate(
        letter,
        (0, 1),
        (-10, 6),
        "axes fraction",
        "offset points",
        ha="right",
        family="sans-serif",  # alone, since Matplotlib warns of each fallback that has no bold
        size=12,
        weight="bold",
    )


def letter_panels(figure: Figure) -> None:
    """Letter the panels from A, in the order in which they were made, if there are several."""
    panels: dict[SubplotSpec, Axes] = {}
    for axes in filter(_is_panel, figure.axes):
        if (place := axes.get_subplotspec()) is not None:
            panels.setdefault(place, axes)  # a twin shares its panel's place
    if len(panels) > 1:
        for axes, letter in zip(panels.values(), _letters(), strict=False):
            letter_panel(axes, letter)


def _is_panel(axes: Axes) -> bool:
    is_drawn = axes.axison or axes.name == "3d"  # a 3-D panel draws its own axes
    # Only this private mark tells a colour bar that was given its own place in the grid.
    is_colour_bar = hasattr(axes, "_colorbar")
    return axes.get_visible() and is_drawn and not is_colour_bar


def _letters() -> Iterator[str]:
    """A to Z, then AA, AB and so on."""
    for length in count(1):
        yield from map("".join, product(ascii_uppercase, repeat=length))


def save_figure(figure: Figure, stem: Path) -> None:
    """Save a figure as STEM.png and STEM.svg. Call it inside `paper_style`."""
    for suffix in ("png", "svg"):
        write_figure(figure, Path(f"{stem}.{suffix}"))


def write_figure(figure: Figure, path: Path) -> None:
    """Save a figure in the format that its path's suffix names."""
    # Labels stay text in an SVG, and a control character in one would make the whole file invalid.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph (\d|[12]\d|3[01]|6553[45]) ")
        is_svg = path.suffix.lower() == ".svg"
        figure.savefig(path, metadata={"Date": None} if is_svg else None)
    if is_svg:
        path.write_bytes(_NOT_XML.sub(b" ", path.read_bytes()))
