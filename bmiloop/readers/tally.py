"""A few sums for each unit, kept as a file's spikes go by. `doubts` judges the file by them."""

import numpy as np

from bmiloop.arrays import Int32s, Int64s
from bmiloop.clock import NS_PER_S
from bmiloop.units import MAX_UNITS

_MIXER = np.uint64(0x9E37_79B9_7F4A_7C15)  # 2**64 over the golden ratio, as in Fibonacci hashing


class Tally:
    """Arrays by unit. A step leads from a unit's spike to its next one in the file."""

    def __init__(self) -> None:
        self.count = np.zeros(MAX_UNITS, np.int64)
        self.earliest_ns = np.full(MAX_UNITS, np.iinfo(np.int64).max)
        self.latest_ns = np.full(MAX_UNITS, np.iinfo(np.int64).min)
        self.forward_ns = np.zeros(MAX_UNITS)  # the sum of the steps forwards
        self.falls = np.zeros(MAX_UNITS, np.int64)  # how many steps go backwards
        self.repeats = np.zeros(MAX_UNITS, np.int64)  # how many stand still
        self.digest = np.zeros(MAX_UNITS, np.uint64)  # alike for the same times in any order
        self.has_whole_seconds = True  # and no other times
        self._previous_ns = np.zeros(MAX_UNITS, np.int64)

    def add(self, time_ns: Int64s, unit: Int32s) -> None:
        """Take the file's next spikes, of which there must be at least one."""
        order = np.argsort(unit.astype(np.uint16), kind="stable")  # in 16 bits it is a radix sort
        time_ns, counts = time_ns.take(order), np.bincount(unit)
        (units,) = counts.nonzero()
        stops = np.cumsum(counts[units])
        starts = stops - counts[units]

        is_new = self.count[units] == 0
        steps_ns = np.diff(time_ns, prepend=0)
        steps_ns[starts] = np.where(is_new, 1, time_ns[starts] - self._previous_ns[units])
        self._previous_ns[units] = time_ns[stops - 1]
        self.count[units] += stops - starts
        self.forward_ns[units] += np.add.reduceat(steps_ns.clip(0), starts, dtype=float)
        np.add.at(self.falls, unit[order[steps_ns < 0]], 1)
        np.add.at(self.repeats, unit[order[steps_ns == 0]], 1)
        np.minimum.at(self.earliest_ns, units, np.minimum.reduceat(time_ns, starts))
        np.maximum.at(self.latest_ns, units, np.maximum.reduceat(time_ns, starts))

        mixed = time_ns.view(np.uint64) * _MIXER
        self.digest[units] += np.add.reduceat((mixed ^ (mixed >> np.uint64(32))) * _MIXER, starts)
        self.has_whole_seconds = self.has_whole_seconds and not np.any(time_ns % NS_PER_S)
