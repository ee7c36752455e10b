"""What can go wrong with a stream, and the gaps and alarms that tell of it."""

from enum import Enum
from typing import NamedTuple

from bmiloop.messages import Gap, Health

from ..gaps import GAP_ALARM_NS


class Fault(Enum):
    """A kind of fault. Its value is the reason that its gap gives, and the way to mend it."""

    DEAD = (
        "the stream is dead",
        "Check its sender and the network. It is rejoined when it is back with the same columns.",
    )
    REJOINED = "the stream broke off and came back", "If this recurs, check its sender and network."
    RESET = "the stream's clock jumped", "Time carries on. Find out what restarted on the sender."
    TIMES = (
        "the stream sent impossible times",
        "Check its stamps, and the options time and time_hz.",
    )
    VALUES = "the stream sent impossible values", "Check its sender, and which column is which."
    LOSS = "samples are missing or out of order", "Check the load on the sender, and the network."
    BINS = (
        "bins are missing or out of step",
        "Check the load on the sender. If its stamps are only uneven, raise jitter_ms.",
    )
    LATE = (
        "samples came more than a step late",
        "Check the network. If the sender always takes this long, raise guard_ms.",
    )
    OVERFLOW = "the stream's buffer overflowed", "Close other programs on this computer."


class Incident(NamedTuple):
    """A fault, and the stretch of the session's time that it spoilt."""

    fault: Fault
    start_ns: int
    stop_ns: int


class Alarms:
    """Raises each alarm once, and clears it when its cause has gone."""

    def __init__(self, source: str, stream: str) -> None:
        self._source = source
        self._stream = stream
        self._until_ns: dict[Fault, int] = {}
        self._raised: set[str] = set()

    def report(
        self, incidents: list[Incident], dead: bool, quiet_s: float | None, host_ns: int
    ) -> list[Gap | Health]:
        """Give a gap for each incident, and each alarm that has come or gone.

        `quiet_s` is None unless the stream has sent nothing for longer than that.
        """
        messages: list[Gap | Health] = []
        for fault, start_ns, stop_ns in incidents:
            reason, _remedy = fault.value
            messages.append(Gap(self._source, start_ns, stop_ns, reason))
            self._until_ns[fault] = host_ns + GAP_ALARM_NS
        self._until_ns.pop(Fault.DEAD, None)  # shown for just as long as it is so
        faults = [fault for fault, until_ns in self._until_ns.items() if host_ns < until_ns]
        if dead:
            faults.append(Fault.DEAD)
        texts = {fault.name.lower(): ". ".join(fault.value) for fault in faults}
        if quiet_s and not dead:
            texts["quiet"] = (
                f"the sender answers, but has sent nothing for {quiet_s:g} s. Check that it is "
                "acquiring. If such pauses are normal, raise quiet_s."
            )
        for kind in sorted(self._raised ^ texts.keys()):
            part = f"{self._source} {kind}"
            if kind in texts:
                messages.append(Health(part, "alarm", f"LSL {self._stream}: {texts[kind]}"))
            else:
                messages.append(Health(part, "ok"))
        self._raised = set(texts)
        return messages
