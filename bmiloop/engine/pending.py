"""Ticks' counts that wait to be dealt with together, which is quicker than one by one."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from bmiloop.arrays import Int32s

MOST_PENDING = 50  # ticks


def take_stacked(pending: list[Int32s]) -> Iterator[Int32s]:
    """Empty the list into (tick, unit) arrays. A new one begins where the number of units grows."""
    runs = [list(run) for _, run in groupby(pending, len)]
    pending.clear()
    return map(np.array, runs)
