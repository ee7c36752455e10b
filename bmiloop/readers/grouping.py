"""Groups the rows of an array by their key, such as spikes by their unit."""

from collections.abc import Iterator

import numpy as np

from bmiloop.arrays import Int32s, Int64s


def rows_by_key(keys: Int32s | Int64s) -> Iterator[tuple[int, Int64s]]:
    """Each key that occurs, with the indices of its rows in order.

    >>> [(key, rows.tolist()) for key, rows in rows_by_key(np.array([7, 2, 7]))]
    [(2, [1]), (7, [0, 2])]
    """
    order = np.argsort(keys, kind="stable")
    present, starts = np.unique(keys[order], return_index=True)
    return zip(present.tolist(), np.split(order, starts)[1:], strict=True)
