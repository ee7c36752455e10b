"""What the windows' plots share."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import ArrayLike
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QHBoxLayout, QSizePolicy, QVBoxLayout

from bmiloop.arrays import Float64s
from bmiloop.clock import NS_PER_S

from .theme import DIM, em, label

SHOWN_S = 10  # how far back the plots that scroll reach


class Card(QFrame):
    """A panel with a title, and a remark that can change."""

    def __init__(self, title: str = "") -> None:
        super().__init__()
        self.setObjectName("card")
        self.remark = label(colour=DIM)
        self.remark.setMinimumWidth(1)  # a long one is cut, and does not widen the window
        self.heading = QHBoxLayout()
        self.heading.setSpacing(em(0.7))
        self.heading.addWidget(label(title, bold=True))
        self.heading.addWidget(self.remark, stretch=1)
        self.body = QVBoxLayout(self)
        self.body.setContentsMargins(*[em(0.45)] * 4)
        self.body.setSpacing(em(0.2))
        if title:
            self.body.addLayout(self.heading)

    def add_plot(self, x_label: str, y_label: str, stretch: int = 1) -> Any:
        """Add a plot that no slip of the mouse can pan or zoom."""
        plot = pg.PlotWidget(enableMenu=False)
        plot.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        plot.setMouseEnabled(False, False)
        plot.hideButtons()
        plot.disableAutoRange()
        plot.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        plot.setLabel("left", y_label)
        if x_label:
            plot.setLabel("bottom", x_label)
        else:
            plot.hideAxis("bottom")
        plot.getAxis("left").setWidth(em(4))
        for side in ("left", "bottom"):
            plot.getAxis(side).enableAutoSIPrefix(False)
            plot.getAxis(side).setStyle(
                maxTickLevel=1, tickLength=em(0.3), hideOverlappingLabels=True
            )
            plot.getAxis(side).setTickDensity(0.8)
        self.body.addWidget(plot, stretch)
        return plot


def add_curve(plot: Any, colour: str, width: float = 0.13, dashed: bool = False) -> Any:
    """Add an empty line to a plot. Its width is in units of the font's size."""
    style = Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine
    curve = pg.PlotCurveItem(pen=pg.mkPen(colour, width=em(width), style=style))
    plot.addItem(curve)
    return curve


def set_strokes(curve: Any, x: ArrayLike, bottom: float, top: float) -> None:
    """Make a curve into upright lines at these places."""
    places = np.repeat(np.asarray(x, float), 2)
    curve.setData(places, np.resize([bottom, top], len(places)), connect="pairs")


def mark_times(curve: Any, now_ns: int, times_ns: Iterable[int], bottom: float, top: float) -> None:
    """Make a curve into upright lines at those of these times that are in the last `SHOWN_S`."""
    start_ns = now_ns - SHOWN_S * NS_PER_S
    shown_ns = [time_ns for time_ns in times_ns if start_ns <= time_ns <= now_ns]
    set_strokes(curve, seconds_from(now_ns, shown_ns), bottom, top)


def seconds_from(now_ns: int, times_ns: ArrayLike) -> Float64s:
    """These times in seconds on a plot whose 0 is now, so that the past is negative."""
    return (np.asarray(times_ns, np.int64) - now_ns) / NS_PER_S


def round_up(value: float, steps: Sequence[float] = (1, 1.5, 2, 3, 4, 6, 8, 10)) -> float:
    """The next round number, as an axis's limit that seldom has to change."""
    decade = 10 ** np.floor(np.log10(max(value, 1e-3)))
    return float(next(step * decade for step in steps if step * decade >= value))
