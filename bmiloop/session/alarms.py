"""The alarms that a session logged, and how long each stood."""

from dataclasses import dataclass

from bmiloop.session.log import SessionLog

_EVENTS = (
    "SELECT time_ns, kind, value, text FROM events "
    "WHERE kind IN ('alarm', 'alarm_cleared', 'acknowledged') ORDER BY seq"
)


@dataclass
class LoggedAlarm:
    """One alarm, from when it was raised until it cleared or its words changed."""

    part: str
    text: str
    start_ns: int
    stop_ns: int | None = None  # None if it stood to the end
    acknowledged: bool = False

    def span_ns(self, end_ns: int) -> tuple[int, int]:
        """When it stood, in a session that ended at this time."""
        return self.start_ns, self.start_ns + self.stood_ns(end_ns)

    def stood_ns(self, end_ns: int) -> int:
        """How long it stood, in a session that ended at this time."""
        stop_ns = end_ns if self.stop_ns is None else self.stop_ns
        return max(stop_ns - self.start_ns, 0)


def read_alarms(log: SessionLog) -> list[LoggedAlarm]:
    """Each alarm in order. A session under version 1 of the rules logged none."""
    alarms, standing = [], dict[str, LoggedAlarm]()
    for time_ns, kind, part, text in log.query(_EVENTS):
        if kind == "acknowledged":
            for alarm in standing.values():
                alarm.acknowledged = True
            continue
        if part in standing:
            standing.pop(part).stop_ns = time_ns
        if kind == "alarm":
            standing[part] = LoggedAlarm(part, text, time_ns)
            alarms.append(standing[part])
    return alarms
