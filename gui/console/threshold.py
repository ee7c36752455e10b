"""The target's rate, and the threshold that the operator can drag."""

from bisect import bisect_right
from collections.abc import Callable

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QLocale, Qt
from PySide6.QtGui import QKeyEvent, QValidator, QWheelEvent
from PySide6.QtWidgets import QDoubleSpinBox
from typing_extensions import override

from bmiloop.clock import NS_PER_S
from bmiloop.engine.reading import rate_hz
from bmiloop.engine.rule import make_goal
from bmiloop.messages import Side
from bmiloop.protocol import Protocol
from bmiloop.protocol.conditions import MAX_THRESHOLD_HZ

from ..model.feeds import Feed
from ..plot import SHOWN_S, Card, add_curve, mark_times, round_up, seconds_from, set_strokes
from ..theme import DANGER, DIM, REWARD, TARGET, THRESHOLD, check_box, em, label

_PEAK_TICKS = 300  # the scale makes room for the highest rate in so many


class _Spinner(QDoubleSpinBox):
    """A field for the threshold. Only Enter or an arrow sends it, never a half-typed number."""

    def __init__(self, choose: Callable[[float], None]) -> None:
        super().__init__(suffix=" Hz", decimals=1)
        self._choose = choose
        self.setLocale(QLocale.c())
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)

    def follow(self, hz: float) -> None:
        """Show this rate, unless the operator is typing another."""
        editor = self.lineEdit()
        if not (self.hasFocus() and (editor.isModified() or editor.hasSelectedText())):
            self.setValue(hz)
            editor.setModified(False)

    @override
    def validate(self, text: str, position: int) -> tuple[QValidator.State, str, int]:
        # Qt would take a decimal comma for a separator of thousands, and read 22,5 as 225.
        return super().validate(text.replace(",", "."), position)

    @override
    def event(self, event: QEvent) -> bool:
        # Let the console's shortcuts through. Otherwise this field would swallow Space.
        return event.type() != QEvent.Type.ShortcutOverride and super().event(event)

    @override
    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() not in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            super().keyPressEvent(event)
        elif self.hasAcceptableInput():
            self._finish()

    @override
    def stepBy(self, steps: int) -> None:
        super().stepBy(steps)
        self._finish()

    @override
    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()  # scrolling past it must not change the experiment

    def _finish(self) -> None:
        self._choose(self.value())
        self.clearFocus()


class ThresholdPanel(Card):
    """Plots the target's rate, and says what the threshold would earn while it is dragged."""

    def __init__(self, feed: Feed, send: Callable[[str], None]) -> None:
        super().__init__("Target's rate")
        self._feed = feed
        self._what_if_hz: float | None = None  # the threshold that the what-if was written for
        self._peak_hz = self._top_hz = 0.0
        self.plot = self.add_plot("Time from now (s)", "Rate (Hz)")
        self.plot.setXRange(-SHOWN_S, 0, padding=0)
        self._rewards = add_curve(self.plot, REWARD)
        self._past_threshold = add_curve(self.plot, DIM, 0.08, dashed=True)
        self._other_edge = add_curve(self.plot, THRESHOLD, 0.08)
        self._vetoes = add_curve(self.plot, f"{DANGER}60", 0.6)
        self.rate = add_curve(self.plot, TARGET)
        pen, grabbed = (pg.mkPen(THRESHOLD, width=em(width)) for width in (0.16, 0.4))
        self.line = pg.InfiniteLine(angle=0, pen=pen, hoverPen=grabbed, movable=True)
        self.line.addMarker("<|>", position=0.02, size=em(1))
        self.line.setCursor(Qt.CursorShape.SizeVerCursor)
        self.line.sigPositionChangeFinished.connect(lambda: send(f"{self._dragged_hz:g}"))
        self.plot.addItem(self.line)

        self.spinner = _Spinner(lambda hz: send(f"{hz:g}"))
        self._can_be_negative = feed.rate_can_be_negative
        self.spinner.setRange(-MAX_THRESHOLD_HZ if self._can_be_negative else 0, MAX_THRESHOLD_HZ)
        self.spinner.setSingleStep(rate_hz(1, feed.protocol.window_ms))
        self.automatic = check_box("Automatic")
        # Send every digit. In a window of 300 ms, 6.67 Hz needs one more spike than 6.666... Hz.
        self.automatic.clicked.connect(lambda on: send("auto" if on else repr(self._shown_hz)))
        self.what_if = label(colour=THRESHOLD)
        for widget in (self.what_if, label("  Threshold"), self.spinner, self.automatic):
            self.heading.addWidget(widget)

    def refresh(self, steerable: bool, thoroughly: bool) -> None:
        """Draw a frame. The texts and the scale follow the rate only when it is done thoroughly."""
        feed, status = self._feed, self._feed.status
        for control in (self.spinner, self.automatic):
            control.setEnabled(steerable)
        if feed.threshold_hz is None:
            return
        self.automatic.setChecked(bool(status and status.automatic))
        if not self.line.moving:
            self.line.setMovable(steerable)
        if thoroughly:
            self._peak_hz = float(np.abs(feed.readings.rate_hz[-_PEAK_TICKS:]).max(initial=0))
            self.remark.setText(_remark(feed))
        hz, side = self._shown_hz, status.side if status else None
        other_edge_hz = _other_edge_hz(feed.protocol, side, hz)
        if not self.line.moving:  # the scale must not change while the line is being dragged
            self._scale(max(abs(hz), abs(other_edge_hz)), side)
            self.line.setValue(hz)
        self.spinner.follow(hz)
        self._other_edge.setData([-SHOWN_S, 0], [other_edge_hz] * 2)
        self._draw_past()
        if thoroughly or hz != self._what_if_hz:
            self._write_what_if(hz)

    @property
    def _dragged_hz(self) -> float:
        return round(float(self.line.value()), 1)

    @property
    def _shown_hz(self) -> float:
        hz = self._feed.threshold_hz
        return self._dragged_hz if hz is None or self.line.moving else hz

    def _scale(self, edge_hz: float, side: Side | None) -> None:
        # Bursts may run off the top: it is near the threshold that the operator needs the detail.
        peak_hz = self._peak_hz if side == "below" else min(self._peak_hz, 6 * edge_hz)
        top_hz = round_up(max(2 * edge_hz, peak_hz, 10))
        if top_hz != self._top_hz:
            self._top_hz = top_hz
            limits_hz = -top_hz if self._can_be_negative else 0, top_hz
            self.plot.setYRange(*limits_hz, padding=0.03)
            self.line.setBounds(limits_hz)

    def _draw_past(self) -> None:
        feed, record, readings = self._feed, self._feed.record, self._feed.readings
        start_ns = feed.now_ns - SHOWN_S * NS_PER_S
        first = max(int(np.searchsorted(readings.time_ns, start_ns, "right")) - 1, 0)
        self.rate.setData(
            seconds_from(feed.now_ns, readings.time_ns[first:]), readings.rate_hz[first:]
        )

        ticks = slice(*(bisect_right(record.tick_ns, ns) for ns in (start_ns, feed.now_ns)))
        ticks_s = seconds_from(feed.now_ns, record.tick_ns[ticks])
        # Where the threshold stood then, which explains a crossing that earned nothing.
        self._past_threshold.setData(ticks_s, np.array(record.threshold_hz[ticks]))
        vetoed = np.array([veto is not None for veto in record.vetoes[ticks]], bool)
        set_strokes(self._vetoes, ticks_s[vetoed], -self._top_hz, self._top_hz)
        rewards_ns = (reward.time_ns for reward in record.rewards)
        mark_times(self._rewards, feed.now_ns, rewards_ns, -self._top_hz, self._top_hz)

    def _write_what_if(self, hz: float) -> None:
        self._what_if_hz = hz
        if what_if := self._feed.what_if(hz):
            per_min, span_s = what_if.rewards_per_min, what_if.span_ns // NS_PER_S
            self.what_if.setText(
                f"{hz:g} Hz gives {per_min:.0f} rewards/min on the last {span_s} s"
            )
        else:
            self.what_if.clear()


def _remark(feed: Feed) -> str:
    if feed.tick and feed.tick.veto:
        return f"vetoed: {feed.tick.veto}"
    return "" if feed.target_units else "no target yet"


def _other_edge_hz(protocol: Protocol, side: Side | None, threshold_hz: float) -> float:
    """The top of a band, or the lower of two targets. Other goals have only the threshold."""
    if side == "band":
        return threshold_hz + protocol.rule.band_hz
    if side == "both":
        return make_goal(protocol, side, threshold_hz).mirror(threshold_hz)
    return threshold_hz
