"""The unit that is selected: its rate, its intervals and its stability."""

import numpy as np
from PySide6.QtWidgets import QHBoxLayout

from bmiloop.clock import NS_PER_MIN
from bmiloop.engine.candidates import INTERVAL_EDGES_MS, examine_unit

from ..model.feeds import Feed
from ..model.record import BIN_NS
from ..plot import Card, add_curve, round_up
from ..theme import DIM, REWARD, em, label

_EDGES = np.log10(INTERVAL_EDGES_MS)


class CandidatePanel(Card):
    """The intervals are those of the last minute, and the rate is that of the whole session."""

    def __init__(self) -> None:
        super().__init__()
        self.body.setContentsMargins(0, 0, 0, 0)
        self.summary = label(colour=DIM)
        self.summary.setFixedHeight(em(2.6))
        self.body.addWidget(self.summary)
        self._intervals = self.add_plot("Interval (ms)", "")
        self._intervals.hideAxis("left")
        self._intervals.setXRange(_EDGES[0], _EDGES[-1], padding=0.05)
        self._intervals.getAxis("bottom").setTicks([[(n, str(10**n)) for n in range(4)]])
        self._course = self.add_plot("Hz over time (min)", "")
        self._course.getAxis("left").setWidth(em(2.2))
        plots = QHBoxLayout()
        for plot in (self._intervals, self._course):
            plots.addWidget(plot, stretch=1)
        self.body.addLayout(plots, stretch=1)
        self.histogram = add_curve(self._intervals, REWARD, 0.08)
        self.rate = add_curve(self._course, REWARD, 0.08)
        self.setFixedHeight(em(10.5))

    def refresh(self, feed: Feed, unit: int) -> None:
        """Show the unit that has this index, up to the feed's present moment."""
        record, name = feed.record, feed.record.units[unit].name
        span_ns = min(feed.now_ns - record.origin_ns, NS_PER_MIN)
        course_hz = record.binned_rate_hz({name: 1})[: (feed.now_ns - record.origin_ns) // BIN_NS]
        train_ns = feed.recent.train([unit], feed.now_ns - span_ns, feed.now_ns)
        found = examine_unit(train_ns, span_ns, course_hz)
        self.summary.setText(f"{name}: {found.describe()}".replace(", rate", ",\nrate"))
        self.histogram.setData(_EDGES, found.intervals, stepMode="center")
        self._intervals.setYRange(0, max(*found.intervals, 1), padding=0.05)
        minutes = (np.arange(len(course_hz)) + 0.5) * BIN_NS / NS_PER_MIN
        self.rate.setData(minutes, course_hz)
        end_min = round_up(minutes.max(initial=1))
        self._course.setXRange(0, end_min, padding=0.08)
        self._course.getAxis("bottom").setTicks(
            [[(m, f"{m:g}") for m in (0, end_min / 2, end_min)]]
        )
        self._course.setYRange(0, round_up(course_hz.max(initial=1)), padding=0.15)
