"""How a source's clock stands to the host's."""

from collections import deque

from bmiloop.clock import NS_PER_S

_SECONDS_KEPT = 10


class ClockOffset:
    """Host time less source time, judged by the quickest message of the last few seconds.

    Delays only ever add, so the least offset is the truest, and keeping only recent ones follows
    drift. Only seconds in which messages came are counted, so that the backlog after a freeze
    is still measured against the time before it.
    """

    def __init__(self) -> None:
        self._least_ns: deque[int] = deque(maxlen=_SECONDS_KEPT)
        self._second: int | None = None
        self.ns: int | None = None

    def observe(self, source_ns: int, host_ns: int) -> None:
        offset_ns, second = host_ns - source_ns, host_ns // NS_PER_S
        if second != self._second:
            self._second = second
            self._least_ns.append(offset_ns)
        elif offset_ns < self._least_ns[-1]:
            self._least_ns[-1] = offset_ns
        else:
            return
        self.ns = min(self._least_ns)
