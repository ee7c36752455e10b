"""From a continuous group's stamped packets to runs of voltage with no sample missing."""

from itertools import pairwise

import numpy as np

from bmiloop.arrays import Int16s, Int64s
from bmiloop.detection.voltage import Voltage

from .clock import DeviceClock

_LONGEST_STEP = 1.5  # in samples. On a Gemini, whose stamps are not even, that is 50,000 ns
_LOSSES = {0: "", 1: "a sample was lost"}


class Timeline:
    """There is no counter of samples, so loss is told from the stamps.

    Where the clock counts ticks, a sample's number is its tick. A Gemini's samples keep their own
    stamps, and are only counted to show where some are missing.
    """

    def __init__(self, clock: DeviceClock, ticks_per_sample: float) -> None:
        self._clock = clock
        self._ticks_per_sample = ticks_per_sample
        self._offset_ns = clock.offset_ns
        self._last_tick = clock.ticks  # nothing from before is given
        self._next_sample: int | None = None

    @property
    def is_outdated(self) -> bool:
        """Whether the clock has been reset. That takes a new timeline."""
        return self._offset_ns != self._clock.offset_ns

    def cut(self, stamps: Int64s, counts: Int16s, lost_because: str) -> list[Voltage]:
        """Order the packets, and leave out any that is doubled, too late, or beyond the clock."""
        clock = self._clock
        ahead, rows = np.unique(clock.ticks_ahead(stamps), return_index=True)
        start, stop = np.searchsorted(ahead, (self._last_tick - clock.ticks, 0), "right")
        ahead, rows = ahead[start:stop], rows[start:stop]
        if not len(rows):
            return []
        (breaks,) = np.nonzero(np.diff(ahead) > _LONGEST_STEP * self._ticks_per_sample)
        runs = []
        for start, stop in pairwise([0, *(breaks + 1).tolist(), len(rows)]):
            first, n_lost = self._number(clock.ticks + int(ahead[start]))
            self._next_sample = first + stop - start
            self._last_tick = clock.ticks + int(ahead[stop - 1])
            reason = lost_because or _LOSSES.get(n_lost, f"{n_lost:,} samples were lost")
            time_ns = None if self._ticks_per_sample == 1 else clock.ticks + ahead[start:stop]
            runs.append(Voltage(first, counts[rows[start:stop]], self._offset_ns, reason, time_ns))
        return runs

    def _number(self, tick: int) -> tuple[int, int]:
        """Give the number of the sample at this tick, and how many were lost before it."""
        if self._next_sample is None:
            return round(tick / self._ticks_per_sample), 0
        step = (tick - self._last_tick) / self._ticks_per_sample
        n_lost = round(step) - 1 if step > _LONGEST_STEP else 0
        return self._next_sample + n_lost, n_lost
