"""Spike counts of every unit in the window that ends at each tick."""

from collections.abc import Iterator

import numpy as np

from bmiloop.arrays import Int32s, Int64s
from bmiloop.clock import round_up_to_step
from bmiloop.jit import kernel

# A long jump of the watermark is counted in pieces of about this many cells.
_MAX_CELLS = 1 << 20


class WindowCounts:
    """Holds each spike until the last window that it belongs to has been counted.

    The next window is counted as its spikes come, so that it is ready the moment that it closes.
    """

    def __init__(self, window_ns: int, step_ns: int) -> None:
        self._window_ns = window_ns
        self._step_ns = step_ns
        self._time_ns = np.empty(1 << 14, np.int64)
        self._unit = np.empty(1 << 14, np.int32)
        self._held = 0
        self._late = 0
        self._next_counts: Int32s = np.zeros(0, np.int32)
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
        new_ns, new_unit = self._time_ns[start:stop], self._unit[start:stop]
        new_ns[:], new_unit[:] = time_ns, unit
        self._late += _add_to_window(
            new_ns,
            new_unit,
            self.next_tick_ns,
            self._window_ns,
            self._decided_ns,
            self._next_counts,
        )
        self._held = stop

    def take_late(self) -> int:
        """How many spikes missed a tick, since this was last asked."""
        late, self._late = self._late, 0
        return late

    def until(self, watermark_ns: int, n_units: int) -> Iterator[tuple[int, Int32s]]:
        """Each tick up to the watermark that is not yet given, with the count of every unit."""
        step_ns = self._step_ns
        while (tick_ns := self.next_tick_ns) <= watermark_ns:
            if len(self._next_counts) != n_units:  # There are new units, so count afresh.
                (self._next_counts,) = self._count(tick_ns, 1, n_units)
            yield tick_ns, self._next_counts
            # Any pulse has left by now. Count the other ticks that are due, and one beyond them.
            n_more = min((watermark_ns - tick_ns) // step_ns, _MAX_CELLS // (n_units + 1))
            *more, self._next_counts = self._count(tick_ns + step_ns, n_more + 1, n_units)
            for counts in more:
                tick_ns += step_ns
                yield tick_ns, counts
            self._decided_ns, self.next_tick_ns = tick_ns, tick_ns + step_ns

    def _count(self, first_tick_ns: int, n_ticks: int, n_units: int) -> Int32s:
        counts = np.zeros((n_ticks, n_units), np.int32)
        time_ns, unit = self._time_ns[: self._held], self._unit[: self._held]
        self._held = _count_windows(
            time_ns, unit, first_tick_ns, self._step_ns, self._window_ns, counts
        )
        return counts


@kernel
def _add_to_window(
    time_ns: Int64s, unit: Int32s, tick_ns: int, window_ns: int, decided_ns: int, counts: Int32s
) -> int:
    """Count the spikes that are in this tick's window, and say how many are late."""
    n_late = 0
    for spike, spike_ns in enumerate(time_ns):
        if spike_ns < decided_ns:
            n_late += 1
        if tick_ns - window_ns <= spike_ns < tick_ns and 0 <= unit[spike] < len(counts):
            counts[unit[spike]] += 1
    return n_late


@kernel
def _count_windows(
    time_ns: Int64s, unit: Int32s, first_tick_ns: int, step_ns: int, window_ns: int, counts: Int32s
) -> int:
    """Fill `counts`. Move the spikes from its last window on to the front, and say how many."""
    n_ticks = len(counts)
    needed_from_ns = first_tick_ns + (n_ticks - 1) * step_ns - window_ns
    kept = 0
    for spike, spike_ns in enumerate(time_ns):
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
