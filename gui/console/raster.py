"""The last seconds of every unit."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF

from bmiloop.arrays import Int64s
from bmiloop.clock import NS_PER_S
from bmiloop.protocol import Protocol
from bmiloop.units import natural_order

from ..model.feeds import Feed
from ..plot import SHOWN_S, Card, add_curve, mark_times, seconds_from, set_strokes
from ..theme import BLOCKS, GOOD, PANEL, REWARD, TARGET, TEXT, em

_STRIP = 0.1  # of the height, above the units, for the target alone
_NO_SPIKES = np.empty(0, np.int64)


class Raster(Card):
    """A raster of all units, drawn as an image for speed, with the target's spikes above it."""

    def __init__(self, protocol: Protocol) -> None:
        super().__init__("Spikes")
        legend = "target on top"
        if protocol.ensemble.down:
            legend += " (its down units below)"
        others = "block edges dashed"
        if protocol.stimulation.on:
            others = "stimulation in green, shams dashed"
        self.remark.setText(f"{legend} · rewards in blue · {others}")
        self._plot = self.add_plot("", "Unit")
        self._plot.setXRange(-SHOWN_S, 0, padding=0)
        self._image = pg.ImageItem()
        self._plot.addItem(self._image)
        self._target_row = add_curve(self._plot, f"{TARGET}70", 0.08)
        self._target = add_curve(self._plot, TARGET, 0.08)
        self._rewards = add_curve(self._plot, REWARD)
        self._lights = add_curve(self._plot, GOOD, 0.3)
        self._shams = add_curve(self._plot, GOOD, dashed=True)
        self._down = add_curve(self._plot, BLOCKS["bmi"], 0.08)
        self._edges = add_curve(self._plot, TEXT, dashed=True)
        self._shades = pg.ColorMap([0, 1], [PANEL, TEXT]).getLookupTable(nPts=256)
        self._rank: Int64s = np.empty(0, np.int64)  # each unit's row, in the order of their names

    def refresh(self, feed: Feed) -> None:
        """Draw the seconds up to the feed's present moment."""
        record, start_ns = feed.record, feed.now_ns - SHOWN_S * NS_PER_S
        if not (n_units := len(record.units)):
            return
        top = n_units * (1 + _STRIP)
        if n_units != len(self._rank):
            order = sorted(range(n_units), key=lambda n: natural_order(record.units[n].name))
            self._rank = np.argsort(order)
            self._plot.setYRange(0, top, padding=0)
        self._draw_spikes(feed, start_ns)

        members = feed.members
        floor = n_units * (1 + _STRIP / 10)
        middle = (floor + top) / 2 if -1 in members.values() else floor
        for curve, sign, span in (
            (self._target, 1, (middle, top)),
            (self._down, -1, (floor, middle)),
        ):
            units = record.indices(name for name in members if members[name] == sign)
            train = feed.recent.train(units, start_ns, feed.now_ns) if units else _NO_SPIKES
            set_strokes(curve, seconds_from(feed.now_ns, train), *span)
        rows = np.repeat(self._rank[feed.target_units] + 0.5, 2)
        self._target_row.setData(np.resize([-SHOWN_S, 0], len(rows)), rows, connect="pairs")
        for curve, times_ns in (
            (self._rewards, (reward.time_ns for reward in record.rewards)),
            (self._lights, (pulse.time_ns for pulse in record.stimulations if not pulse.sham)),
            (self._shams, (pulse.time_ns for pulse in record.stimulations if pulse.sham)),
            (self._edges, (block.start_ns for block in record.blocks)),
        ):
            mark_times(curve, feed.now_ns, times_ns, 0, top)

    def _draw_spikes(self, feed: Feed, start_ns: int) -> None:
        """With more units than rows of pixels, rows are pooled: scaling would skip some units."""
        view, n_units = self._plot.getViewBox(), len(self._rank)
        n_rows = min(n_units, max(int(view.height() / (1 + _STRIP)), 1))
        n_columns = min(max(int(view.width()) // em(0.09), 1), 1000)
        # Columns keep their place in time, so that spikes slide and do not flicker.
        column_ns = SHOWN_S * NS_PER_S // n_columns
        first_ns = start_ns // column_ns * column_ns
        time_ns, unit = feed.recent.since(first_ns)
        # Times outside the view go to a spare column at each end.
        column = np.clip((time_ns - first_ns) // column_ns + 1, 0, n_columns + 1)
        cell = (self._rank * n_rows // n_units * (n_columns + 2))[unit] + column
        counts = np.bincount(cell, minlength=n_rows * (n_columns + 2)).reshape(n_rows, -1)[:, 1:-1]
        full = max(1.5, 3.5 * len(unit) / counts.size)  # the count that is drawn brightest
        shades = np.minimum(np.arange(256) * 255 / full, 255).astype(np.uint8)
        image = np.take(shades, counts, mode="clip")
        self._image.setImage(image, autoLevels=False, levels=None, lut=self._shades)
        left_s = (first_ns - feed.now_ns) / NS_PER_S
        self._image.setRect(QRectF(left_s, 0, n_columns * column_ns / NS_PER_S, n_units))
