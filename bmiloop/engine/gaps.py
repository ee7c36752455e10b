"""The gap rule: a window that lacks data says nothing about the neuron."""

from bmiloop.clock import NS_PER_S
from bmiloop.messages import Gap

_OUTAGE_NS = 2 * NS_PER_S


class Gaps:
    """The gaps that can still touch a window. Ask about ticks in order of time."""

    def __init__(self, window_ns: int) -> None:
        self._window_ns = window_ns
        self._gaps: list[Gap] = []

    def add(self, gap: Gap) -> None:
        """Take note of a gap, which may lie in the future."""
        self._gaps.append(gap)

    def window_is_whole(self, tick_ns: int) -> bool:
        """Whether no gap touches this tick's window."""
        if not self._gaps:
            return True
        self._gaps = [gap for gap in self._gaps if gap.stop_ns > tick_ns - self._window_ns]
        return not any(gap.start_ns < tick_ns for gap in self._gaps)

    def is_in_outage(self, tick_ns: int) -> bool:
        """Whether this tick falls in a gap so long that the session should wait for its end."""
        return any(
            gap.start_ns < tick_ns <= gap.stop_ns and gap.stop_ns - gap.start_ns > _OUTAGE_NS
            for gap in self._gaps
        )
