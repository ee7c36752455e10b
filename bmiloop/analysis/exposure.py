"""Rates over the time that was really recorded, so that a gap does not pass for silence."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bmiloop.analysis.counts import count_between
from bmiloop.arrays import Bools, Float64s, Int64s
from bmiloop.clock import NS_PER_S

Spans = Sequence[tuple[int, int]]


def recorded_ns(start_ns: ArrayLike, stop_ns: ArrayLike, missing: Spans) -> Int64s:
    """How much of each interval lies outside the missing stretches, which may overlap.

    >>> recorded_ns([0, 10], [10, 20], [(8, 12), (11, 15)]).tolist()
    [8, 5]
    """
    firsts, lasts = np.array(sorted(missing), np.int64).reshape(-1, 2).T
    lasts = np.maximum.accumulate(lasts)
    firsts[1:] = np.maximum(firsts[1:], lasts[:-1])
    totals = np.concatenate([[0], np.cumsum(lasts - firsts)])

    def recorded_before(time: ArrayLike) -> Int64s:
        time_ns = np.asarray(time, np.int64)
        n = np.searchsorted(firsts, time_ns)
        overhang = np.maximum(np.append(lasts, 0)[n - 1] - time_ns, 0) * (n > 0)
        return np.asarray(time_ns - totals[n] + overhang)

    return recorded_before(stop_ns) - recorded_before(start_ns)


def is_whole(start_ns: ArrayLike, stop_ns: ArrayLike, missing: Spans) -> Bools:
    """Whether each interval lost nothing.

    >>> is_whole([0, 10], [8, 20], [(8, 12)]).tolist()
    [True, False]
    """
    return np.asarray(recorded_ns(start_ns, stop_ns, missing) == np.subtract(stop_ns, start_ns))


def mean_rates(trains: Sequence[Int64s], edges_ns: ArrayLike, missing: Spans = ()) -> Float64s:
    """(bin, unit) rates in Hz between the edges. With rows of edges, all rows are pooled.

    So `events[:, None] + offsets` gives a peri-event histogram. A bin is NaN if most of it is
    missing. Spikes that did come during a missing stretch are left out with it.
    """
    edges = np.atleast_2d(np.asarray(edges_ns, np.int64))
    if len(missing):
        trains = [train[recorded_ns(train, train + 1, missing) > 0] for train in trains]
    counts = count_between(trains, edges[:, :-1], edges[:, 1:]).sum(axis=0)
    exposure_ns = recorded_ns(edges[:, :-1], edges[:, 1:], missing).sum(axis=0)
    enough = 2 * exposure_ns > np.diff(edges).sum(axis=0)
    return np.asarray(counts * NS_PER_S / np.where(enough, exposure_ns, np.nan)[:, None])
