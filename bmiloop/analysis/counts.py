"""Spike trains as counts and rates. Every interval includes its start and not its stop."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_S


def count_between(trains: Sequence[Int64s], start_ns: ArrayLike, stop_ns: ArrayLike) -> Int64s:
    """The counts in each interval, with the units as the last axis.

    >>> count_between([np.array([1, 5, 6])], [0, 5], [5, 10]).tolist()
    [[1], [2]]
    """
    starts, stops = np.broadcast_arrays(
        np.asarray(start_ns, np.int64), np.asarray(stop_ns, np.int64)
    )
    counts = np.empty((*starts.shape, len(trains)), np.int64)
    for unit, train in enumerate(trains):
        counts[..., unit] = np.searchsorted(train, stops) - np.searchsorted(train, starts)
    return counts


def rates_around(
    trains: Sequence[Int64s], events_ns: ArrayLike, from_ns: int, to_ns: int
) -> Float64s:
    """(event, unit) rates in Hz, from so long after each event to so long after it."""
    events = np.asarray(events_ns, np.int64)
    counts = count_between(trains, events + from_ns, events + to_ns)
    return np.asarray(counts * (NS_PER_S / (to_ns - from_ns)))


def bin_counts(trains: Sequence[Int64s], start_ns: int, stop_ns: int, bin_ns: int) -> Int64s:
    """(bin, unit) counts in the whole bins from the start."""
    n_bins = max((stop_ns - start_ns) // bin_ns, 0)
    counts = np.empty((len(trains), n_bins), np.int64)
    for unit, train in enumerate(trains):
        first, last = np.searchsorted(train, (start_ns, start_ns + n_bins * bin_ns))
        counts[unit] = np.bincount((train[first:last] - start_ns) // bin_ns, minlength=n_bins)
    return counts.T


def align(train: Int64s, events_ns: ArrayLike, from_ns: int, to_ns: int) -> list[Int64s]:
    """For each event, the times of the spikes around it, counted from it: the rows of a raster."""
    events = np.asarray(events_ns, np.int64)
    firsts, lasts = (np.searchsorted(train, events + offset) for offset in (from_ns, to_ns))
    return [train[a:b] - event for a, b, event in zip(firsts, lasts, events, strict=True)]
