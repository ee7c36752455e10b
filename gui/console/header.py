"""What must be readable from across the room: the state, the alarms and the blocks."""

from bisect import bisect_right

from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QApplication, QHBoxLayout, QLabel, QVBoxLayout, QWidget
from typing_extensions import override

from bmiloop.clock import NS_PER_S, format_duration
from bmiloop.engine.state import Alarm
from bmiloop.graph.wire import Status
from bmiloop.messages import Tick

from ..model.feeds import Feed, LiveFeed, SavedFeed
from ..theme import (
    BACKGROUND,
    BLOCKS,
    DANGER,
    DIM,
    GOOD,
    RAISED,
    REWARD,
    TARGET,
    TEXT,
    THRESHOLD,
    WARNING,
    em,
    label,
    tint,
)

_STATES = {"running": GOOD, "paused": WARNING, "waiting": WARNING, "no answer": DANGER}
_SIDES = {
    "above": "Threshold",
    "below": "Threshold (below counts)",
    "band": "Band, from",
    "both": "Threshold (two targets)",
}
_OPEN_ENDED_S = 600  # how wide a block with no set length is drawn


class Header(QWidget):
    """The session's state and its five main figures, in large type."""

    def __init__(self) -> None:
        super().__init__()
        self.state = label(size=1.6, bold=True)
        self.state.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.state.setMinimumWidth(em(12))
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(em(1.5))
        row.addWidget(self.state)
        self.figures: dict[str, tuple[QLabel, QLabel]] = {}
        for name, colour, stretch in (
            ("Block", TEXT, 4),
            ("Target", TARGET, 4),
            ("Threshold", THRESHOLD, 3),
            ("Rewards", REWARD, 3),
            ("Volume", REWARD, 3),
        ):
            self.figures[name] = label(name, colour=DIM), label(size=1.6, colour=colour, bold=True)
            column = QVBoxLayout()
            column.setSpacing(0)
            for widget in self.figures[name]:
                widget.setMinimumWidth(1)
                column.addWidget(widget)
            row.addLayout(column, stretch)

    def refresh(self, feed: Feed) -> None:
        """Show the feed's present moment."""
        status, state = feed.status, _describe_state(feed)
        self.state.setText(state.upper())
        colour = DANGER if state == "running" and status and status.alarms else _STATES.get(state)
        tint(self.state, BACKGROUND if colour else TEXT, colour or RAISED)
        if not (tick := feed.tick):
            return
        for name, (title, value) in {
            "Block": _describe_block(feed, tick),
            "Target": _describe_target(feed, tick),
            "Threshold": _describe_threshold(status, tick),
            "Rewards": _describe_rewards(feed),
            "Volume": _describe_volume(feed),
        }.items():
            self.figures[name][0].setText(title)
            self.figures[name][1].setText(value)


# Each of the next five gives a figure's title and its value. With no status, only the log speaks.


def _describe_block(feed: Feed, tick: Tick) -> tuple[str, str]:
    block = next((block for block in feed.protocol.blocks if block.label == tick.block), None)
    if block is None:
        return "Block", "-"
    notes = []
    if feed.protocol.yoke and block.kind == "bmi":
        notes.append("yoked")
    elif block.contingency != "normal":
        notes.append(block.contingency)
    if not block.feedback:
        notes.append("no feedback")
    clock = f"  {format_duration(feed.status.block_ns)}" if feed.status else ""
    return f"Block ({', '.join(notes)})" if notes else "Block", block.label + clock


def _describe_target(feed: Feed, tick: Tick) -> tuple[str, str]:
    if not feed.target:
        return "Target", "-"
    rate = f"  {tick.rate_hz:.0f} Hz" if feed.record.target_at(tick.time_ns) else ""
    if len(feed.members) > 1:
        return f"Target: {feed.target}", f"{len(feed.members)} units{rate}"
    return "Target", feed.target + rate


def _describe_threshold(status: Status | None, tick: Tick) -> tuple[str, str]:
    if not status:
        return "Threshold", f"{tick.threshold_hz:g} Hz"
    return _SIDES[status.side], f"{status.threshold_hz:g} Hz{' auto' if status.automatic else ''}"


def _describe_rewards(feed: Feed) -> tuple[str, str]:
    if feed.status:
        count = feed.status.rewards
    else:
        count = bisect_right(feed.record.rewards, feed.now_ns, key=lambda reward: reward.time_ns)
    notes = ["logged only"] if feed.meta.reward_device == "none" else []
    if feed.status and feed.status.manual_rewards:
        notes.insert(0, f"{feed.status.manual_rewards} manual")
    title = f"Rewards ({', '.join(notes)})" if notes else "Rewards"
    return title, f"{count} / {feed.protocol.reward.max_count}"


def _describe_volume(feed: Feed) -> tuple[str, str]:
    limits = feed.protocol.reward
    title = "Volume" if limits.calibration else "Volume (no calibration)"
    if not feed.status or feed.status.volume_ml is None:
        return title, "-"
    cap = "" if limits.max_volume_ml is None else f" / {limits.max_volume_ml:g}"
    return title, f"{feed.status.volume_ml:.1f}{cap} ml"


def _describe_state(feed: Feed) -> str:
    if not isinstance(feed, LiveFeed):
        return "loading" if feed.loading else "review"
    if feed.status and (feed.status.state == "finished" or feed.record.finished):
        return "finished"
    if feed.status is None:
        return "starting"
    return "no answer" if feed.unanswered else feed.status.state


class Alarms(QLabel):
    """A band that flashes, and sounds once for each new alarm. Otherwise it shows the remarks."""

    def __init__(self) -> None:
        super().__init__(textFormat=Qt.TextFormat.PlainText)
        self.setMinimumWidth(1)
        self.setFixedHeight(em(3.0))  # so that an alarm moves nothing under the pointer
        self.setWordWrap(True)
        self._parts: set[str] = set()

    def refresh(self, feed: Feed, now_s: float) -> None:
        """Show the alarms that stand. Past or acknowledged ones neither sound nor flash."""
        alarms, is_live = _standing_alarms(feed), isinstance(feed, LiveFeed)
        unseen = {alarm.part for alarm in alarms if not alarm.acknowledged}
        if is_live and unseen - self._parts:
            QApplication.beep()
            QApplication.alert(self.window())
        self._parts = unseen
        notice = feed.notice if isinstance(feed, SavedFeed) else ""
        if alarms:
            texts = [*map(_describe_alarm, alarms), notice]
            self.setText("ALARM   " + "   |   ".join(filter(None, texts)))
            is_lit = is_live and unseen and now_s % 1.2 < 0.8
            tint(self, "white", DANGER if is_lit else "#7a3300")
        elif notice:
            self.setText(notice)
            tint(self, WARNING)
        else:
            remarks = feed.status.remarks if feed.status else []
            self.setText("  ".join(remark.text for remark in remarks))
            tint(self, DIM)
        if (font := self.font()).bold() != bool(alarms):
            font.setBold(bool(alarms))
            self.setFont(font)


def _standing_alarms(feed: Feed) -> list[Alarm]:
    """The engine's alarms, new ones first. Only its own silence must be noticed here."""
    if _describe_state(feed) == "no answer":
        return [Alarm("engine", "The engine does not answer. Nothing shown here is current.")]
    return sorted(feed.status.alarms if feed.status else [], key=lambda alarm: alarm.acknowledged)


def _describe_alarm(alarm: Alarm) -> str:
    return f"Acknowledged: {alarm.text}" if alarm.acknowledged else alarm.text


class Timeline(QWidget):
    """The protocol's blocks in a row: wider if planned to be longer, and lit as far as run."""

    def __init__(self, feed: Feed) -> None:
        super().__init__()
        self._feed = feed
        self.setMinimumSize(em(10), em(2))

    @override
    def paintEvent(self, event: QPaintEvent) -> None:
        feed, blocks = self._feed, self._feed.protocol.blocks
        planned_s = [b.duration_s or feed.protocol.duration_s or _OPEN_ENDED_S for b in blocks]
        # Widths go by the square root, so that a short block still has room for its label.
        weights = [seconds**0.5 for seconds in planned_s]
        begun = {span.label for span in feed.record.blocks if span.start_ns <= feed.now_ns}
        current = feed.tick.block if feed.tick else None
        left = 0.0
        with QPainter(self) as painter:
            for block, seconds, weight in zip(blocks, planned_s, weights, strict=True):
                width = self.width() * weight / sum(weights)
                area = QRectF(left, 0, width - em(0.2), self.height())
                done = 1.0 if block.label in begun else 0.0
                if feed.status and block.label == current:
                    done = min(feed.status.block_ns / NS_PER_S / seconds, 1)
                colour = QColor(BLOCKS[block.kind])
                painter.fillRect(area, colour.darker(380))
                painter.fillRect(
                    area.adjusted(0, 0, (done - 1) * area.width(), 0), colour.darker(150)
                )
                painter.setPen(TEXT if block.label == current else "#b4bcc7")
                text = painter.fontMetrics().elidedText(
                    block.label, Qt.TextElideMode.ElideMiddle, int(width)
                )
                painter.drawText(area, Qt.AlignmentFlag.AlignCenter, text)
                if block.label == current:
                    painter.drawRect(area.adjusted(0, 0, 0, -1))
                left += width
