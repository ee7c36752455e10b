"""The spikes of the last minute."""

from collections.abc import Sequence

import numpy as np

from bmiloop.arrays import Int32s, Int64s
from bmiloop.clock import NS_PER_S
from bmiloop.messages import Spikes

KEPT_NS = 65 * NS_PER_S
_MOST_SPIKES = 4_000_000


class RecentSpikes:
    """Every unit's spikes in the order that they came. Old ones go when room is needed."""

    def __init__(self) -> None:
        self._time_ns: Int64s = np.empty(1 << 16, np.int64)
        # The latest time up to each spike. Unlike the times, it is sorted and can be searched.
        self._newest_ns: Int64s = np.empty(1 << 16, np.int64)
        self._unit: Int32s = np.empty(1 << 16, np.int32)
        self._n = 0

    def add(self, batches: Sequence[Spikes]) -> tuple[Int64s, Int32s]:
        """Keep these batches, and give their times and units joined into two arrays."""
        time_ns = np.concatenate([batch.time_ns for batch in batches])
        unit = np.concatenate([batch.unit for batch in batches])
        if self._n + len(unit) > len(self._unit):
            self._make_room(len(unit))
        new = slice(self._n, self._n + len(unit))
        self._time_ns[new], self._unit[new] = time_ns, unit
        self._newest_ns[new] = np.maximum.accumulate(time_ns)
        if self._n:
            np.maximum(self._newest_ns[new], self._newest_ns[self._n - 1], out=self._newest_ns[new])
        self._n = new.stop
        return time_ns, unit

    def since(self, start_ns: int) -> tuple[Int64s, Int32s]:
        """All spikes from then on, in no order, and perhaps a few earlier ones that came late."""
        first = np.searchsorted(self._newest_ns[: self._n], start_ns)
        return self._time_ns[first : self._n], self._unit[first : self._n]

    def of_units(self, units: Sequence[int], start_ns: int, stop_ns: int) -> tuple[Int64s, Int32s]:
        """The time and the unit of each spike that these units fired in this span, in no order."""
        time_ns, unit = self.since(start_ns)
        # For a single unit, a plain comparison is several times as quick.
        chosen = np.flatnonzero(unit == units[0] if len(units) == 1 else np.isin(unit, units))
        chosen = chosen[(time_ns[chosen] >= start_ns) & (time_ns[chosen] < stop_ns)]
        return time_ns[chosen], unit[chosen]

    def train(self, units: Sequence[int], start_ns: int, stop_ns: int) -> Int64s:
        """These units' spike times in this span, merged and sorted."""
        return np.sort(self.of_units(units, start_ns, stop_ns)[0])

    def _make_room(self, n_new: int) -> None:
        newest_ns = self._newest_ns[: self._n]
        first = int(np.searchsorted(newest_ns, newest_ns[-1] - KEPT_NS)) if self._n else 0
        kept = slice(max(first, self._n - _MOST_SPIKES), self._n)
        self._n = kept.stop - kept.start
        size = max((self._n + n_new) * 5 // 4, len(self._unit))
        self._time_ns = _moved(self._time_ns, kept, size)
        self._newest_ns = _moved(self._newest_ns, kept, size)
        self._unit = _moved(self._unit, kept, size)


def _moved(array: np.ndarray, kept: slice, size: int) -> np.ndarray:
    moved = array if size == len(array) else np.empty(size, array.dtype)
    moved[: kept.stop - kept.start] = array[kept]
    return moved
