"""The target's rate, and the threshold that the operator can drag."""

from bisect import bisect_right
from collections.abc import Callable

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QLocale, Qt
from PySide6.QtGui import QColor, QKeyEvent, QPalette, QValidator, QWheelEvent
from PySide6.QtWidgets import QCheckBox, QDoubleSpinBox

from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MIN, NS_PER_S
from bmiloop.engine.predict import block_to_predict, predict_rewards
from bmiloop.engine.reading import Reading, rate_hz
from bmiloop.engine.rule import Goal, make_goal
from bmiloop.messages import Side
from bmiloop.protocol.conditions import MAX_THRESHOLD_HZ

from ..model.feeds import Feed
from ..theme import DANGER, DIM, LINE, REWARD, TARGET, THRESHOLD, em, label
from .plot import SHOWN_S, Card, add_curve, round_up, set_strokes

_RECENT_NS = 60 * NS_PER_S


class _Spinner(QDoubleSpinBox):
    """Only Enter or an arrow chooses a rate, so that a half-typed one never reaches the engine."""

    def __init__(self, choose: Callable[[float], None]) -> None:
        super().__init__(suffix=" Hz", decimals=1)
        self._choose = choose
        self.setLocale(QLocale.c())
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)

    def follow(self, hz: float) -> None:
        editor = self.lineEdit()
        if not (self.hasFocus() and (editor.isModified() or editor.hasSelectedText())):
            self.setValue(hz)
            editor.setModified(False)

    def validate(self, text: str, position: int) -> tuple[QValidator.State, str, int]:
        # Qt would take the other decimal mark for one of thousands, and 22,5 for 225.
        return super().validate(text.replace(",", "."), position)

    def event(self, event: QEvent) -> bool:
        # The console's keys come first, or Space would not pause.
        return event.type() != QEvent.Type.ShortcutOverride and super().event(event)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() not in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            super().keyPressEvent(event)
        elif self.hasAcceptableInput():
            self._finish()

    def stepBy(self, steps: int) -> None:
        super().stepBy(steps)
        self._finish()

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()  # scrolling past it must not change the experiment

    def _finish(self) -> None:
        self._choose(self.value())
        self.clearFocus()


class ThresholdPanel(Card):
    def __init__(self, feed: Feed, send: Callable[[str], None]) -> None:
        super().__init__("Target's rate")
        self._feed = feed
        self._recent_hz: list[float] = []
        self._chance_of: float | None = None
        self._top_hz = 0.0
        self.plot = self.add_plot("Time from now (s)", "Rate (Hz)")
        self.plot.setXRange(-SHOWN_S, 0, padding=0)
        self._rewards = add_curve(self.plot, REWARD)
        self._past = add_curve(self.plot, DIM, 0.08, dashed=True)
        self._other_edge = add_curve(self.plot, THRESHOLD, 0.08)
        self._vetoes = add_curve(self.plot, f"{DANGER}60", 0.6)
        self._rate = add_curve(self.plot, TARGET)
        pen, grabbed = (pg.mkPen(THRESHOLD, width=em(width)) for width in (0.16, 0.4))
        self.line = pg.InfiniteLine(angle=0, pen=pen, hoverPen=grabbed, movable=True)
        self.line.addMarker("<|>", position=0.02, size=em(1))
        self.line.setCursor(Qt.CursorShape.SizeVerCursor)
        self.line.sigPositionChangeFinished.connect(lambda: send(f"{self._dragged_hz:g}"))
        self.plot.addItem(self.line)

        self.spinner = _Spinner(lambda hz: send(f"{hz:g}"))
        self._signed = bool(feed.protocol.ensemble.down or feed.protocol.custom.units)
        self.spinner.setRange(-MAX_THRESHOLD_HZ * self._signed, MAX_THRESHOLD_HZ)
        self.spinner.setSingleStep(rate_hz(1, feed.protocol.window_ms))
        self.automatic = QCheckBox("Automatic")
        self.automatic.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        palette = self.automatic.palette()
        palette.setColor(QPalette.ColorRole.Base, QColor(LINE))  # or an empty box cannot be seen
        self.automatic.setPalette(palette)
        # With every digit: rounded up, 6.67 Hz in a window of 300 ms would ask for one more spike.
        self.automatic.clicked.connect(lambda on: send("auto" if on else repr(self._shown_hz)))
        self.chance = label(colour=THRESHOLD)
        for widget in (self.chance, label("  Threshold"), self.spinner, self.automatic):
            self.heading.addWidget(widget)

    def refresh(self, steerable: bool, thoroughly: bool) -> None:
        feed = self._feed
        if not (status := feed.status):
            return
        for control in (self.spinner, self.automatic):
            control.setEnabled(steerable)
        self.automatic.setChecked(status.automatic)
        if not self.line.moving:
            self.line.setMovable(steerable)
            self.line.setValue(status.threshold_hz)
        self.spinner.follow(self._shown_hz)

        ticks_ns, rates_hz = self._rates(SHOWN_S * NS_PER_S)
        self._rate.setData((ticks_ns - feed.now_ns) / NS_PER_S, rates_hz)
        # Where the threshold stood then, which explains a crossing that earned nothing.
        record = feed.record
        first, last = (
            bisect_right(record.tick_ns, feed.now_ns - s * NS_PER_S) for s in (SHOWN_S, 0)
        )
        past_s = (np.array(record.tick_ns[first:last]) - feed.now_ns) / NS_PER_S
        self._past.setData(past_s, np.array(record.threshold_hz[first:last]))
        vetoed = np.array(record.vetoed[first:last], bool)
        set_strokes(self._vetoes, past_s[vetoed], -self._top_hz, self._top_hz)
        goal = make_goal(feed.protocol, status.side, self._shown_hz)
        edges_hz = {"band": self._shown_hz + goal.band_hz, "both": goal.mirror(self._shown_hz)}
        self._other_edge.setData([-SHOWN_S, 0], [edges_hz.get(status.side, self._shown_hz)] * 2)
        if thoroughly:
            self._recent_hz, self._chance_of = self._rates(_RECENT_NS)[1].tolist(), None
            veto = status.tick and status.tick.veto
            self.remark.setText(
                f"vetoed: {veto}" if veto else "" if feed.target_units else "no target yet"
            )
        if not self.line.moving:  # the scale must not move under the hand
            self._scale(max(abs(goal.threshold_hz), abs(edges_hz.get(status.side, 0))), status.side)
        ago_s = ((reward.time_ns - feed.now_ns) / NS_PER_S for reward in feed.record.rewards)
        set_strokes(
            self._rewards, [s for s in ago_s if -SHOWN_S <= s <= 0], -self._top_hz, self._top_hz
        )
        self._show_chance(goal)

    @property
    def _dragged_hz(self) -> float:
        return round(float(self.line.value()), 1)

    @property
    def _shown_hz(self) -> float:
        status = self._feed.status
        return status.threshold_hz if status and not self.line.moving else self._dragged_hz

    def _scale(self, edge_hz: float, side: Side) -> None:
        # Bursts may run off the top: it is near the threshold that the operator needs the detail.
        peak_hz = max(map(abs, self._recent_hz[-300:]), default=0)
        wanted_hz = round_up(
            max(2 * edge_hz, peak_hz if side == "below" else min(peak_hz, 6 * edge_hz), 10)
        )
        if wanted_hz != self._top_hz:
            self._top_hz, limits_hz = wanted_hz, (-wanted_hz * self._signed, wanted_hz)
            self.plot.setYRange(*limits_hz, padding=0.03)
            self.line.setBounds(limits_hz)

    def _rates(self, span_ns: int) -> tuple[Int64s, Float64s]:
        """From the spikes, so that a new target has a past at once."""
        feed, protocol = self._feed, self._feed.protocol
        if not feed.target_units:
            return np.empty(0, np.int64), np.empty(0)
        record, start_ns = feed.record, feed.now_ns - span_ns
        if (members := feed.summed_members) is None:
            shown = slice(*(bisect_right(record.tick_ns, ns) for ns in (start_ns, feed.now_ns)))
            return np.array(record.tick_ns[shown]), np.array(record.rate_hz[shown])
        start_ns = max(start_ns, record.origin_ns + protocol.window_ns)
        steps = np.arange(start_ns // protocol.step_ns, feed.now_ns // protocol.step_ns + 1)
        ticks_ns, window_ns = steps * protocol.step_ns, protocol.window_ns
        counts = np.zeros(len(steps))
        for sign in set(members.values()):
            units = record.indices(name for name in members if members[name] == sign)
            train = feed.recent.train(units, start_ns - 2 * window_ns, feed.now_ns)
            counts += sign * (
                np.searchsorted(train, ticks_ns) - np.searchsorted(train, ticks_ns - window_ns)
            )
        return ticks_ns, counts * 1000 / protocol.window_ms

    def _show_chance(self, goal: Goal) -> None:
        hz, protocol = goal.threshold_hz, self._feed.protocol
        if hz == self._chance_of:
            return
        self._chance_of, span_ns = hz, len(self._recent_hz) * protocol.step_ns
        if span_ns < 3 * NS_PER_S:
            self.chance.clear()
            return
        readings = [Reading(n * protocol.step_ns, 0, hz) for n, hz in enumerate(self._recent_hz)]
        rewards = len(predict_rewards(protocol, block_to_predict(protocol), goal, readings, 0))
        per_min, span_s = rewards * NS_PER_MIN / span_ns, span_ns // NS_PER_S
        self.chance.setText(f"{hz:g} Hz gives {per_min:.0f} rewards/min on the last {span_s} s")
