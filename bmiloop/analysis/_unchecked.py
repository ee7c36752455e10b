"""The inner steps that statistics share, on arguments that have been checked already.

Checking a spike train reads all of it, while counting in it takes a few binary searches. So a
statistic that repeats a step many times checks once, and then calls these. The public functions of
the same names say what they do.
"""

from collections.abc import Sequence

import numpy as np

from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_S


def count_between(trains: Sequence[Int64s], starts_ns: Int64s, stops_ns: Int64s) -> Int64s:
    """(..., unit) counts, for starts and stops of the same shape."""
    counts = np.empty((*starts_ns.shape, len(trains)), np.int64)
    for unit, train in enumerate(trains):
        counts[..., unit] = np.searchsorted(train, stops_ns) - np.searchsorted(train, starts_ns)
    return counts


def bin_counts(trains: Sequence[Int64s], start_ns: int, stop_ns: int, bin_ns: int) -> Int64s:
    """(bin, unit) counts in the whole bins from the start."""
    n_bins = (stop_ns - start_ns) // bin_ns
    counts = np.empty((len(trains), n_bins), np.int64)
    for unit, train in enumerate(trains):
        first, last = np.searchsorted(train, (start_ns, start_ns + n_bins * bin_ns))
        counts[unit] = np.bincount((train[first:last] - start_ns) // bin_ns, minlength=n_bins)
    return counts.T


def recorded_ns(starts_ns: Int64s, stops_ns: Int64s, missing: Int64s) -> Int64s:
    """How much of each interval lies outside the (gap, 2) missing stretches."""
    # Trim each gap to begin where the earlier ones end, so that no time is lost twice.
    firsts, lasts = missing[np.argsort(missing[:, 0], kind="stable")].T
    lasts = np.maximum.accumulate(lasts)
    firsts[1:] = np.maximum(firsts[1:], lasts[:-1])
    lost_ns = np.concatenate([[0], np.cumsum(lasts - firsts)])

    def recorded_before(time_ns: Int64s) -> Int64s:
        n_begun = np.searchsorted(firsts, time_ns)
        # A time inside a gap has not yet lost the rest of that gap.
        rest_ns = np.where(n_begun > 0, np.append(lasts, 0)[n_begun - 1] - time_ns, 0)
        return np.asarray(time_ns - lost_ns[n_begun] + np.maximum(rest_ns, 0))

    return recorded_before(stops_ns) - recorded_before(starts_ns)


def mean_rates(
    trains: Sequence[Int64s], edges_ns: Int64s, missing: Int64s, least_recorded: float
) -> Float64s:
    """(bin, unit) rates in Hz over the recorded time, pooled over the rows of edges."""
    edges_ns = np.atleast_2d(edges_ns)
    starts_ns, stops_ns = edges_ns[:, :-1], edges_ns[:, 1:]
    if len(missing):
        trains = [train[recorded_ns(train, train + 1, missing) > 0] for train in trains]
    counts = count_between(trains, starts_ns, stops_ns).sum(axis=0)
    exposure_ns = recorded_ns(starts_ns, stops_ns, missing).sum(axis=0)
    enough = exposure_ns > least_recorded * np.diff(edges_ns).sum(axis=0)
    return np.asarray(counts * NS_PER_S / np.where(enough, exposure_ns, np.nan)[:, None])
