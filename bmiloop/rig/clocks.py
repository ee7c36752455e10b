"""How a source's clock relates to the host's."""

from collections import deque

from bmiloop.clock import NS_PER_S

_SECONDS_KEPT = 10


class ClockOffset:
    """Estimates `ns`, the host's time less the source's, from the quickest recent message.

    A delay can only make the offset look larger, so the smallest seen is the best estimate. Only
    the last ten seconds are kept, so that it follows drift. Seconds with no message do not count,
    so the backlog after a freeze is still measured against the time before the freeze.
    """

    def __init__(self) -> None:
        self._least_ns: deque[int] = deque(maxlen=_SECONDS_KEPT)  # one for each second
        self._second: int | None = None
        self.ns: int | None = None

    def observe(self, source_ns: int, host_ns: int) -> None:
        """Note that a message stamped `source_ns` arrived at `host_ns`."""
        offset_ns = host_ns - source_ns
        second = host_ns // NS_PER_S
        if second != self._second:
            self._second = second
            self._least_ns.append(offset_ns)
        elif offset_ns < self._least_ns[-1]:
            self._least_ns[-1] = offset_ns
        else:
            return
        self.ns = min(self._least_ns)
