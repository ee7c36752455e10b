"""What must be readable from across the room: the state and the main figures."""

from bisect import bisect_right

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QHBoxLayout, QLabel, QVBoxLayout, QWidget

from bmiloop.clock import format_duration
from bmiloop.messages import Tick
from bmiloop.wording import counted

from ..model.feeds import Feed, LiveFeed
from ..theme import (
    BACKGROUND,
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

_STATES = {"running": GOOD, "no answer": DANGER, "fault": DANGER} | dict.fromkeys(
    ("paused", "waiting", "at cap"), WARNING
)
_SIDES = {
    "above": "Threshold",
    "below": "Threshold (below counts)",
    "band": "Band, from",
    "both": "Threshold (two targets)",
}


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
        state = describe_state(feed)
        self.state.setText(state.upper())
        colour = _STATES.get(state)
        tint(self.state, BACKGROUND if colour else TEXT, colour or RAISED)
        if not (tick := feed.tick):
            return
        for name, (title, value) in {
            "Block": _describe_block(feed, tick),
            "Target": _describe_target(feed, tick),
            "Threshold": _describe_threshold(feed, tick),
            "Rewards": _describe_rewards(feed),
            "Volume": _describe_volume(feed),
        }.items():
            self.figures[name][0].setText(title)
            self.figures[name][1].setText(value)


# Each of the next five gives a figure's title and its value. With no status, they go by the log.


def _describe_block(feed: Feed, tick: Tick) -> tuple[str, str]:
    block = feed.block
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
    return f"Block ({', '.join(notes)})" if notes else "Block", f"{tick.block}{clock}"


def _describe_target(feed: Feed, tick: Tick) -> tuple[str, str]:
    if not feed.target:
        return "Target", "-"
    rate = f"  {tick.rate_hz:.0f} Hz" if feed.record.target_at(tick.time_ns) else ""
    if len(feed.members) > 1:
        return f"Target: {feed.target}", f"{counted(len(feed.members), 'unit')}{rate}"
    return "Target", feed.target + rate


def _describe_threshold(feed: Feed, tick: Tick) -> tuple[str, str]:
    if not feed.protocol.has_block("bmi"):
        return "Threshold", "-"
    if not (status := feed.status):
        return "Threshold", f"{tick.threshold_hz:g} Hz"
    return _SIDES[status.side], f"{status.threshold_hz:g} Hz{' auto' if status.automatic else ''}"


def _describe_rewards(feed: Feed) -> tuple[str, str]:
    if feed.status:
        count = feed.status.rewards
    else:
        count = bisect_right(feed.record.rewards, feed.now_ns, key=lambda reward: reward.time_ns)
    reward = feed.protocol.reward
    title = f"Rewards of {reward.pulse_ms} ms"
    if reward.calibration:
        title = f"Rewards of {reward.volume_of_ml(reward.pulse_ms):.2g} ml"
    if feed.status and feed.status.manual_rewards:
        title += f" ({feed.status.manual_rewards} manual)"
    return title, f"{count} / {reward.max_count}"


def _describe_volume(feed: Feed) -> tuple[str, str]:
    limits = feed.protocol.reward
    title = "Volume" if limits.calibration else "Volume (no calibration)"
    if not feed.status or feed.status.volume_ml is None:
        return title, "-"
    cap = "" if limits.max_volume_ml is None else f" / {limits.max_volume_ml:g}"
    volume = f"{feed.status.volume_ml:.1f}{cap} ml"
    if limits.max_daily_ml is not None:
        today = f"{feed.status.daily_ml:.1f} / {limits.max_daily_ml:g} ml"
        return f"Today (this session {volume})", today
    if feed.status.daily_ml != feed.status.volume_ml:
        title += f" (today {feed.status.daily_ml:.1f} ml)"
    return title, volume


def describe_state(feed: Feed) -> str:
    """The session's state in a word or two, such as "paused"."""
    if not isinstance(feed, LiveFeed):
        return "loading" if feed.loading else "review"
    if feed.status and (feed.status.state == "finished" or feed.record.finished):
        return "finished"
    if feed.status is None:
        return "starting"
    if feed.unanswered:
        return "no answer"
    state, alarms = feed.status.state, feed.status.alarms
    if state == "running" and any(alarm.level == "fault" for alarm in alarms):
        return "fault"
    return "at cap" if state == "running" and any(a.part == "cap" for a in alarms) else state
