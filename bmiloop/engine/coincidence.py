"""Bins of a few milliseconds in which enough different things fired."""

import numpy as np

from bmiloop.arrays import Int32s, Int64s


class Coincidences:
    def __init__(self, bin_ns: int, at_least: int) -> None:
        self._bin_ns = bin_ns
        self._at_least = at_least
        self._batches: list[Int64s] = [np.empty((2, 0), np.int64)]

    def add(self, time_ns: Int64s, who: Int32s) -> None:
        self._batches.append(np.stack([time_ns // self._bin_ns, who]))

    def count(self, start_ns: int, stop_ns: int) -> int:
        """Of the bins that lie wholly between these times. It forgets all that came earlier."""
        first, last = -(-start_ns // self._bin_ns), stop_ns // self._bin_ns
        held = np.concatenate(self._batches, axis=1)
        self._batches = [held := held[:, held[0] >= first]]
        bins, who = held[:, held[0] < last]
        once_each = np.unique((bins - first) << 32 | who) >> 32
        return int((np.bincount(once_each) >= self._at_least).sum())
