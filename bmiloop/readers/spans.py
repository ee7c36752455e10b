"""Sets of time, each an array of (start_ns, stop_ns) rows."""

import numpy as np
from numpy.typing import ArrayLike

from bmiloop.arrays import Bools, Int64s


def union(*parts: ArrayLike) -> Int64s:
    """The time that any of these spans covers, as spans that are in order and do not touch.

    >>> union([(5, 9), (0, 2)], [(2, 3), (6, 7), (12, 12)]).tolist()
    [[0, 3], [5, 9]]
    """
    spans = np.concatenate([np.asarray(part, np.int64).reshape(-1, 2) for part in parts or [()]])
    spans = spans[spans[:, 0] < spans[:, 1]]
    starts_ns, stops_ns = spans[np.argsort(spans[:, 0])].T
    stops_ns = np.maximum.accumulate(stops_ns)
    is_first = np.ones(len(spans), bool)
    is_first[1:] = starts_ns[1:] > stops_ns[:-1]
    return np.column_stack([starts_ns[is_first], stops_ns[np.roll(is_first, -1)]])


def complement(spans: ArrayLike, start_ns: int, stop_ns: int) -> Int64s:
    """The time from start to stop that none of the spans covers.

    >>> complement([(2, 4), (8, 20)], 0, 10).tolist()
    [[0, 2], [4, 8]]
    """
    edges_ns = np.concatenate([[start_ns], union(spans).ravel().clip(start_ns, stop_ns), [stop_ns]])
    return union(edges_ns)


def without(spans: ArrayLike, others: ArrayLike) -> Int64s:
    """The time that the spans cover and the others do not."""
    if not len(spans := union(spans)):
        return spans
    bounds_ns = spans[0, 0], spans[-1, 1]
    return complement(union(complement(spans, *bounds_ns), others), *bounds_ns)


def total_ns(spans: ArrayLike) -> int:
    """How much time the spans cover."""
    return int(np.diff(union(spans)).sum())


def covers(spans: Int64s, time_ns: Int64s) -> Bools:
    """Whether each time lies in one of the spans, which come from `union`."""
    return np.equal(np.searchsorted(spans.ravel(), time_ns, side="right") % 2, 1)
