"""Finds the distinct cells of a column, so that each spelling is looked at only once."""

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.jit import kernel
from bmiloop.readers.table.cells import Bytes, Column


def distinct_rows(columns: list[Column]) -> tuple[Int64s, Int64s]:
    """The first row with each combination of cells, and which of those each row is like."""
    n_rows = len(columns[0].start)
    first_alike = np.zeros(n_rows, np.int64)
    for column in columns:
        own = np.empty(n_rows, np.int64)
        _find_first_alike(*column, np.full(2 << n_rows.bit_length(), -1, np.int64), own)
        if column is not columns[0]:
            _, first, which = np.unique(
                first_alike * n_rows + own, return_index=True, return_inverse=True
            )
            own = first[which]
        first_alike = own
    is_first = first_alike == np.arange(n_rows)
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[first_alike]


@kernel
def _find_first_alike(
    text: Bytes, starts: Int64s, stops: Int64s, slots: Int64s, first_alike: Int64s
) -> None:
    """Fill `first_alike` with, for each cell, the row of the first cell that has the same bytes.

    `slots` is room for a hash table: all -1, longer than `starts`, and a power of two in length.
    """
    mask = len(slots) - 1
    for row in range(len(starts)):
        start, size = starts[row], stops[row] - starts[row]
        slot = 0
        for at in range(start, start + size):
            slot = ((slot ^ text[at]) * 16_777_619) & 0xFFFF_FFFF  # as in FNV-1a
        while True:
            slot &= mask
            if slots[slot] < 0:
                slots[slot] = row
            other = slots[slot]
            if stops[other] - starts[other] == size:
                same = 0
                while same < size and text[start + same] == text[starts[other] + same]:
                    same += 1
                if same == size:
                    break
            slot += 1
        first_alike[row] = other
