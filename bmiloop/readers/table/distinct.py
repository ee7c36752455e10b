"""Finds the distinct cells of a column, so that each spelling is looked at only once."""

import numpy as np

from bmiloop.arrays import Int32s, Int64s
from bmiloop.jit import kernel
from bmiloop.readers.table.cells import Bytes, Column

_FNV_PRIME = 16_777_619  # of the hash FNV-1a


def distinct_rows(columns: list[Column]) -> tuple[Int64s, Int64s]:
    """The first row with each combination of cells, and which of those each row is like."""
    n_rows = len(columns[0].start)
    which, firsts = np.zeros(n_rows, np.int64), np.empty(0, np.int64)
    for column in columns:
        firsts = np.empty(n_rows, np.int64)
        slots = np.zeros(2 << n_rows.bit_length(), np.int32)
        earlier, which = which, np.empty(n_rows, np.int64)
        firsts = firsts[: _group_rows(*column, earlier, slots, firsts, which)]
    return firsts, which


@kernel
def _group_rows(
    text: Bytes,
    starts: Int64s,
    stops: Int64s,
    earlier: Int64s,
    slots: Int32s,
    firsts: Int64s,
    which: Int64s,
) -> int:
    """Put together the rows that have the same cell, and were together by the `earlier` columns.

    Fill in each group's first row and each row's group, and give the number of groups. `slots` is
    room for a hash table: all 0, longer than `starts`, and a power of two in length.
    """
    # Unsigned indices spare numba its test for a negative one.
    mask, n_groups = len(slots) - 1, 0
    for row in range(len(starts)):
        start, size = starts[row], stops[row] - starts[row]
        slot = earlier[row] * _FNV_PRIME
        for at in range(start, start + size):
            slot = (slot ^ text[np.uint64(at)]) * _FNV_PRIME
        while True:
            slot &= mask
            if not slots[slot]:  # A slot holds one more than its group's number.
                firsts[n_groups] = row
                n_groups += 1
                slots[slot] = n_groups
            group = slots[slot] - 1
            other = np.uint64(firsts[np.uint64(group)])
            if earlier[other] == earlier[row] and stops[other] - starts[other] == size:
                differs = 0
                for n in range(size):
                    differs |= text[np.uint64(start + n)] ^ text[np.uint64(starts[other] + n)]
                if not differs:
                    break
            slot += 1
        which[row] = group
    return n_groups
