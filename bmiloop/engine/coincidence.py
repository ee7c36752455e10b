"""Bins of a few milliseconds in which enough different things fired."""

import numpy as np

from bmiloop.arrays import Int32s, Int64s


class Coincidences:
    """Counts the bins in which at least so many units, or electrodes, had an event."""

    def __init__(self, bin_ns: int, at_least: int) -> None:
        self._bin_ns = bin_ns
        self.at_least = at_least
        self._batches: list[Int64s] = [np.empty((2, 0), np.int64)]

    def add(self, time_ns: Int64s, channel: Int32s) -> None:
        """Take events, each with the number of its unit or electrode."""
        self._batches.append(np.stack([time_ns // self._bin_ns, channel]))

    def count(self, start_ns: int, stop_ns: int) -> int:
        """How many such bins lie wholly between these times. Earlier events are forgotten."""
        first_bin, stop_bin = -(-start_ns // self._bin_ns), stop_ns // self._bin_ns
        held = np.concatenate(self._batches, axis=1)
        held = held[:, held[0] >= first_bin]
        self._batches = [held]
        bins, channels = held[:, held[0] < stop_bin]
        # Bin and channel are packed into one number, so that a channel counts once in each bin.
        bin_of_each_pair = np.unique((bins - first_bin) << 32 | channels) >> 32
        return int((np.bincount(bin_of_each_pair) >= self.at_least).sum())
