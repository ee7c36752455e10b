"""The recent counts of every unit, from which a target is drawn and a threshold is set."""

import numpy as np

from bmiloop.arrays import Int32s
from bmiloop.clock import NS_PER_MIN
from bmiloop.engine.pending import MOST_PENDING, take_stacked

_KEPT_NS = 10 * NS_PER_MIN
_MAX_TICKS = 30_000


class History:
    """A ring with a row for each trusted tick of the last ten minutes."""

    def __init__(self, step_ns: int) -> None:
        self._most_ticks = min(_KEPT_NS // step_ns, _MAX_TICKS)
        self._ring = np.zeros((self._most_ticks, 0), np.int32)
        self._pending: list[Int32s] = []
        self._n_stored = 0

    @property
    def n_ticks(self) -> int:
        return self._n_stored + len(self._pending)

    def append(self, counts: Int32s) -> None:
        """Add one tick's counts, which must not change. Call `tidy` once there is time."""
        self._pending.append(counts)

    def tidy(self) -> None:
        """Copy the new counts into the ring, if enough of them have gathered."""
        if len(self._pending) >= MOST_PENDING:
            self._store()

    def unit_counts(self, unit: int, n_ticks: int) -> Int32s:
        """One unit's counts in the last `n_ticks` ticks, or in as many as are kept."""
        self._store()
        self._widen(unit + 1)
        return np.asarray(self._ring[self._rows(n_ticks), unit])

    def mean_counts(self, n_ticks: int) -> list[float]:
        """Each unit's mean count in the last `n_ticks` ticks."""
        self._store()
        rows = self._rows(n_ticks)
        total = np.zeros(self._ring.shape[1], np.int64)
        for row in rows:  # row by row, because a copy of the whole ring can be large
            total += self._ring[row]
        return list(total / max(len(rows), 1))

    def _store(self) -> None:
        for counts in take_stacked(self._pending):
            n_ticks, n_units = counts.shape
            self._widen(n_units)
            self._ring[(self._n_stored + np.arange(n_ticks)) % self._most_ticks, :n_units] = counts
            self._n_stored += n_ticks

    def _rows(self, n_ticks: int) -> Int32s:
        kept = min(n_ticks, self.n_ticks, self._most_ticks)
        return (np.arange(self.n_ticks - kept, self.n_ticks) % len(self._ring)).astype(np.int32)

    def _widen(self, n_units: int) -> None:
        n_rows, width = self._ring.shape
        if n_units > width:
            # With room to spare, so that units which appear one by one rarely cost a copy.
            wider = np.zeros((n_rows, n_units + n_units // 4 + 8), np.int32)
            wider[: self._n_stored, :width] = self._ring[: self._n_stored]
            self._ring = wider
