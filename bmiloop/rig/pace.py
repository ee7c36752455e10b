"""Hold a source that has no pace of its own, such as a file or a simulation, to real time."""

from collections.abc import Iterable, Iterator
from time import sleep

from bmiloop.clock import NS_PER_S
from bmiloop.host_clock import monotonic_ns
from bmiloop.messages import FromSource, Spikes


class Pacer:
    """Says how long to hold each batch, so that its watermark keeps step with the host's clock.

    The first watermark ties the two clocks together for good. So after a delay, batches are due
    at once until the source has caught up.
    """

    def __init__(self) -> None:
        self._offset_ns: int | None = None  # the host's time less the source's

    def wait_ns(self, batch: Iterable[FromSource], now_ns: int) -> int:
        """How long after `now_ns` this batch is due: 0 if it is late or has no watermark."""
        due_ns = now_ns
        for message in batch:
            if isinstance(message, Spikes):
                if self._offset_ns is None:
                    self._offset_ns = now_ns - message.watermark_ns
                due_ns = max(due_ns, message.watermark_ns + self._offset_ns)
        return due_ns - now_ns


def in_real_time(batches: Iterable[list[FromSource]]) -> Iterator[list[FromSource]]:
    """Pass on each batch when it is due, sleeping until then."""
    pacer = Pacer()
    for batch in batches:
        if wait_ns := pacer.wait_ns(batch, monotonic_ns()):
            sleep(wait_ns / NS_PER_S)
        yield batch
