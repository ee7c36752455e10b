"""What must be readable from across the room: the state, the alarms and the blocks."""

from time import monotonic

from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QApplication, QHBoxLayout, QLabel, QVBoxLayout, QWidget

from bmiloop.clock import NS_PER_S, format_duration
from bmiloop.protocol.schema import Block

from ..model.feeds import Feed, LiveFeed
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
_NEAR_CAP = 0.9
_OPEN_ENDED_S = 600  # how wide a block with no set length is drawn


class Header(QWidget):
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
        status, limits = feed.status, feed.protocol.reward
        state = _describe_state(feed)
        self.state.setText(state.upper())
        colour = DANGER if state == "running" and status and status.alarms else _STATES.get(state)
        tint(self.state, BACKGROUND if colour else TEXT, colour or RAISED)
        if not (status and (tick := status.tick)):
            return
        block = f"{tick.block}  {format_duration(status.block_ns)}" if tick.block else "-"
        cap_ml = "" if limits.max_volume_ml is None else f" / {limits.max_volume_ml:g}"
        target = f"{len(status.members)} units" if len(status.members) > 1 else status.target
        counted = status.target and feed.record.target_at(tick.time_ns)
        for name, text in {
            "Block": block,
            "Target": (target or "-") + (f"  {tick.rate_hz:.0f} Hz" if counted else ""),
            "Threshold": f"{status.threshold_hz:g} Hz{' auto' if status.automatic else ''}",
            "Rewards": f"{status.rewards} / {limits.max_count}",
            "Volume": "-" if status.volume_ml is None else f"{status.volume_ml:.1f}{cap_ml} ml",
        }.items():
            self.figures[name][1].setText(text)
        planned = next((block for block in feed.protocol.blocks if block.label == tick.block), None)
        notes = _describe_block(planned, feed.protocol.yoke is not None) if planned else ""
        self.figures["Block"][0].setText(f"Block ({notes})" if notes else "Block")
        self.figures["Target"][0].setText(
            f"Target: {status.target}" if target != status.target else "Target"
        )
        self.figures["Threshold"][0].setText(_SIDES[status.side])
        logged_only = feed.meta.reward_device == "none"
        self.figures["Rewards"][0].setText("Rewards (logged only)" if logged_only else "Rewards")
        self.figures["Volume"][0].setText(
            "Volume" if limits.calibration else "Volume (no calibration)"
        )


def _describe_block(block: Block, yoked: bool) -> str:
    contingency = "yoked" if yoked and block.kind == "bmi" else block.contingency
    notes = contingency * (contingency != "normal"), "no feedback" * (not block.feedback)
    return ", ".join(filter(None, notes))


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
        self.setFixedHeight(em(2.4))  # so that an alarm moves nothing under the pointer
        self.setWordWrap(True)
        self._parts: set[str] = set()

    def refresh(self, feed: Feed) -> None:
        status = feed.status
        alarms = {alarm.part: alarm.text for alarm in status.alarms} if status else {}
        state = _describe_state(feed)
        if state == "no answer":
            alarms = {"engine": "The engine does not answer. Nothing shown here is current."}
        elif status and state not in ("finished", "review"):
            limits = feed.protocol.reward
            volume = (status.volume_ml or 0) / (limits.max_volume_ml or float("inf"))
            if (share := max(status.rewards / max(limits.max_count, 1), volume)) >= _NEAR_CAP:
                alarms["cap"] = f"{share:.0%} of the session's rewards have been given."
        if alarms.keys() - self._parts:
            QApplication.beep()
            QApplication.alert(self.window())
        self._parts = set(alarms)
        if alarms:
            self.setText("ALARM   " + "   |   ".join(alarms.values()))
            tint(self, "white", DANGER if monotonic() % 1.2 < 0.8 else "#7a3300")
        else:
            self.setText("  ".join(remark.text for remark in status.remarks) if status else "")
            tint(self, DIM)
        if (font := self.font()).bold() != bool(alarms):
            font.setBold(bool(alarms))
            self.setFont(font)


class Timeline(QWidget):
    """The protocol's blocks, each as wide as it is planned to be and lit as far as it has run."""

    def __init__(self, feed: Feed) -> None:
        super().__init__()
        self._feed = feed
        self.setMinimumSize(em(10), em(2))

    def paintEvent(self, event: QPaintEvent) -> None:
        feed, blocks = self._feed, self._feed.protocol.blocks
        planned_s = [b.duration_s or feed.protocol.duration_s or _OPEN_ENDED_S for b in blocks]
        weights = [seconds**0.5 for seconds in planned_s]  # so that short ones keep their labels
        begun = {span.label for span in feed.record.blocks if span.start_ns <= feed.now_ns}
        current = feed.status.tick.block if feed.status and feed.status.tick else None
        left = 0.0
        with QPainter(self) as painter:
            for block, seconds, weight in zip(blocks, planned_s, weights, strict=True):
                width = self.width() * weight / sum(weights)
                area = QRectF(left, 0, width - em(0.2), self.height())
                done = float(block.label in begun)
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
