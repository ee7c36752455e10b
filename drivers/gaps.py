"""How a source tells the operator of a gap."""

from typing import NamedTuple

from bmiloop.clock import NS_PER_S

GAP_ALARM_NS = 10 * NS_PER_S  # The alarm outlasts its gap, so that it can be read.


class GapCause(NamedTuple):
    """Why there is a gap, and what the operator can do about it."""

    reason: str
    remedy: str = ""

    @property
    def alarm(self) -> str:
        return f"There was a gap: {self.reason}. {self.remedy}".rstrip()
