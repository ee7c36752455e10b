"""Spike counts of every unit in the window that ends at each tick."""

from collections.abc import Iterator

import numpy as np

from bmiloop.arrays import Int32s, Int64s
from bmiloop.clock import round_up_to_step
from bmiloop.jit import kernel

# A long jump of the watermark is counted in pieces of about this many cells.
_MAX_CELLS = 1 << 20


class WindowCounts:
    """Holds each spike until the last window that it belongs to has been counted."""

    def __init__(self, window_ns: int, step_ns: int) -> None:
        self._window_ns = window_ns
        self._step_ns = step_ns
        self._time_ns = np.empty(1 << 14, np.int64)
        self._unit = np.empty(1 << 14, np.int32)
        self._held = 0
        self._late = 0
        self._decided_ns = np.iinfo(np.int64).min
        self.next_tick_ns = 0

    def start(self, clock_start_ns: int) -> None:
        """Set the first tick, which is the first with a full window."""
        self.next_tick_ns = round_up_to_step(clock_start_ns + self._window_ns, self._step_ns)

    def add(self, time_ns: Int64s, unit: Int32s) -> None:
        """Take spikes, in any order."""
        start, stop = self._held, self._held + len(time_ns)
        if stop > len(self._time_ns):
            self._time_ns = np.resize(self._time_ns, 2 * stop)
            self._unit = np.resize(self._unit, 2 * stop)
        self._time_ns[start:stop] = time_ns
        self._unit[start:stop] = unit
        self._late += _count_before(self._time_ns, start, stop, self._decided_ns)
        self._held = stop

    def take_late(self) -> int:
        """How many spikes missed a tick, since this was last asked."""
        late, self._late = self._late, 0
        return late

    def until(self, watermark_ns: int, n_units: int) -> Iterator[tuple[int, Int32s]]:
        """Each tick up to the watermark that is not yet counted, with the count of every unit."""
        while (first_ns := self.next_tick_ns) <= watermark_ns:
            for row, counts in enumerate(self._count_piece(watermark_ns, n_units)):
                yield first_ns + row * self._step_ns, counts

    def _count_piece(self, watermark_ns: int, n_units: int) -> Int32s:
        n_due = (watermark_ns - self.next_tick_ns) // self._step_ns + 1
        counts = np.zeros((min(n_due, 1 + _MAX_CELLS // (n_units + 1)), n_units), np.int32)
        self._held = _count_windows(
            self._time_ns,
            self._unit,
            self._held,
            self.next_tick_ns,
            self._step_ns,
            self._window_ns,
            counts,
        )
        self.next_tick_ns += len(counts) * self._step_ns
        self._decided_ns = self.next_tick_ns - self._step_ns
        return counts


@kernel
def _count_before(time_ns: Int64s, start: int, stop: int, limit_ns: int) -> int:
    count = 0
    for spike in range(start, stop):
        if time_ns[spike] < limit_ns:
            count += 1
    return count


@kernel
def _count_windows(
    time_ns: Int64s,
    unit: Int32s,
    n_spikes: int,
    first_tick_ns: int,
    step_ns: int,
    window_ns: int,
    counts: Int32s,
) -> int:
    """Fill `counts`, move the spikes that later ticks need to the front, and say how many."""
    n_ticks = len(counts)
    needed_from_ns = first_tick_ns + n_ticks * step_ns - window_ns
    kept = 0
    for spike in range(n_spikes):
        spike_ns = time_ns[spike]
        tick = 0 if spike_ns < first_tick_ns else (spike_ns - first_tick_ns) // step_ns + 1
        if tick < 0 or not 0 <= unit[spike] < counts.shape[1]:
            continue  # Only a damaged log has such spikes, but numba would not check the bounds.
        while tick < n_ticks and spike_ns >= first_tick_ns + tick * step_ns - window_ns:
            counts[tick, unit[spike]] += 1
            tick += 1
        if spike_ns >= needed_from_ns:
            time_ns[kept] = spike_ns
            unit[kept] = unit[spike]
            kept += 1
    return kept
