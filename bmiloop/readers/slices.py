"""Goes through a long column of spikes a part at a time, so that memory stays flat."""

from collections.abc import Iterator

from bmiloop.readers.collector import BLOCK_SPIKES


def spike_slices(stop: int, start: int = 0) -> Iterator[slice]:
    """Slices of at most `BLOCK_SPIKES` rows, which together run from `start` up to `stop`."""
    for first in range(start, stop, BLOCK_SPIKES):
        yield slice(first, min(first + BLOCK_SPIKES, stop))
