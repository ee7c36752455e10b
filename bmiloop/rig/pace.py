"""Hold a source that has no pace of its own to real time."""

from collections.abc import Iterable, Iterator
from time import monotonic_ns, sleep

from bmiloop.clock import NS_PER_S
from bmiloop.messages import FromSource, Spikes


def in_real_time(batches: Iterable[list[FromSource]]) -> Iterator[list[FromSource]]:
    """Give each batch when the host's clock reaches its watermark; after a delay, catch up."""
    offset_ns: int | None = None
    for messages in batches:
        for message in messages:
            if isinstance(message, Spikes):
                if offset_ns is None:
                    offset_ns = monotonic_ns() - message.watermark_ns
                if (early_ns := message.watermark_ns + offset_ns - monotonic_ns()) > 0:
                    sleep(early_ns / NS_PER_S)
        yield messages
