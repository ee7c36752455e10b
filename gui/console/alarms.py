"""The alarms that stand, each in a row of its own."""

from PySide6.QtWidgets import QApplication, QVBoxLayout, QWidget

from bmiloop.engine.state import Alarm

from ..model.feeds import NO_ANSWER, Feed, LiveFeed, SavedFeed
from ..theme import BACKGROUND, DANGER, DIM, WARNING, em, label, tint
from .header import describe_state

_MOST_ROWS = 5
# Of each level, the text's colour and the background: when lit, and when dimmed.
_COLOURS = {
    "fault": (("white", DANGER), ("white", "#7a3300")),
    "alarm": ((BACKGROUND, WARNING), (WARNING, "#3d3a12")),
}


class Alarms(QWidget):
    """Faults are red and flash; other alarms are yellow. With none, it shows the parts' remarks."""

    def __init__(self) -> None:
        super().__init__()
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(em(0.15))
        self.rows = [label(bold=True) for _ in range(_MOST_ROWS)]
        self.remarks = label()
        for each in (*self.rows, self.remarks):
            each.setMinimumWidth(1)
            each.setWordWrap(each is not self.remarks)
            column.addWidget(each)
        self._parts: set[str] = set()

    def refresh(self, feed: Feed, now_s: float) -> None:
        """Show the alarms that stand. Past or acknowledged ones neither sound nor flash."""
        alarms, is_live = _standing_alarms(feed), isinstance(feed, LiveFeed)
        unseen = {alarm.part for alarm in alarms if not alarm.acknowledged}
        if is_live and unseen - self._parts:
            QApplication.beep()
            QApplication.alert(self.window())
        self._parts = unseen
        for place, row in enumerate(self.rows):
            row.setVisible(place < len(alarms))
            row.setText(_describe(alarms[place]) if place < len(alarms) else "")
        for row, alarm in zip(self.rows, alarms, strict=False):
            blinks_off = is_live and alarm.level == "fault" and now_s % 1.2 > 0.8
            tint(row, *_COLOURS[alarm.level][alarm.acknowledged or blinks_off])

        notice = feed.notice if isinstance(feed, SavedFeed) else ""
        if len(alarms) > _MOST_ROWS:
            notice = f"And {len(alarms) - _MOST_ROWS} more, in the Log tab. {notice}"
        remarks = feed.status.remarks if feed.status and not alarms else []
        self.remarks.setText(notice or "  ".join(remark.text for remark in remarks))
        self.remarks.setWordWrap(bool(notice))
        self.remarks.setVisible(bool(self.remarks.text()))
        tint(self.remarks, WARNING if notice else DIM)


def _standing_alarms(feed: Feed) -> list[Alarm]:
    """The engine's faults, then its new alarms. Only its own silence must be noticed here."""
    if describe_state(feed) == "no answer":
        return [Alarm("engine", NO_ANSWER, "fault")]
    alarms = feed.status.alarms if feed.status else []
    return sorted(alarms, key=lambda alarm: (alarm.level != "fault", alarm.acknowledged))


def _describe(alarm: Alarm) -> str:
    heading = "FAULT, rewards are stopped" if alarm.level == "fault" else "ALARM"
    return f"{heading}{' (acknowledged)' if alarm.acknowledged else ''}: {alarm.text}"
