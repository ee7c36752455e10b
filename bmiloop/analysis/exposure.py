"""Rates over the time that was really recorded, so that a gap does not pass for silence."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bmiloop.analysis import _checks as check
from bmiloop.analysis import _unchecked as unchecked
from bmiloop.arrays import Bools, Float64s, Int64s

Spans = Sequence[tuple[int, int]]

# For the long stretches that the tests of change compare. Many rigs keep spikes only during trials,
# which may be well under half of the time.
LEAST_RECORDED = 0.1


def recorded_ns(start_ns: ArrayLike, stop_ns: ArrayLike, missing: Spans) -> Int64s:
    """Find how much of each interval was recorded.

    Parameters
    ----------
    start_ns, stop_ns
        The ends of the intervals, in nanoseconds: single times, or arrays of one shape.
    missing
        The (start, stop) of each stretch in which spikes were lost, in nanoseconds. They may
        overlap.

    Returns
    -------
    ndarray
        The nanoseconds of each interval that lie outside every missing stretch.

    Examples
    --------
    >>> recorded_ns([0, 10], [10, 20], [(8, 12), (11, 15)]).tolist()
    [8, 5]
    """
    return unchecked.recorded_ns(*_check_intervals(start_ns, stop_ns, missing))


def is_whole(start_ns: ArrayLike, stop_ns: ArrayLike, missing: Spans) -> Bools:
    """Tell whether each interval was recorded from end to end.

    Parameters
    ----------
    start_ns, stop_ns
        The ends of the intervals, in nanoseconds: single times, or arrays of one shape.
    missing
        The (start, stop) of each stretch in which spikes were lost, in nanoseconds. They may
        overlap.

    Returns
    -------
    ndarray
        True for each interval that no missing stretch enters.

    Examples
    --------
    >>> is_whole([0, 10], [8, 20], [(8, 12)]).tolist()
    [True, False]
    """
    starts_ns, stops_ns, gaps_ns = _check_intervals(start_ns, stop_ns, missing)
    return np.asarray(unchecked.recorded_ns(starts_ns, stops_ns, gaps_ns) == stops_ns - starts_ns)


def mean_rates(
    trains: Sequence[Int64s], edges_ns: ArrayLike, missing: Spans = (), least_recorded: float = 0.5
) -> Float64s:
    """Find each unit's firing rate in each bin, over the time that was recorded.

    Spikes that did come during a missing stretch are left out with it.

    Parameters
    ----------
    trains
        One array for each unit, of its spike times in nanoseconds, sorted.
    edges_ns
        The edges of the bins in nanoseconds, in order. Several rows of edges are pooled, so
        `events_ns[:, None] + offsets_ns` gives a peri-event histogram.
    missing
        The (start, stop) of each stretch in which spikes were lost, in nanoseconds. They may
        overlap.
    least_recorded
        The share of a bin that must be exceeded by its recorded time, from 0 to 1.

    Returns
    -------
    ndarray
        (bin, unit) rates in Hz. A bin is NaN if too little of it was recorded: by default, half
        of it or less.

    Examples
    --------
    >>> S = 10**9
    >>> at_10_hz = np.arange(0, 8 * S, S // 10)
    >>> mean_rates([at_10_hz], [0, 4 * S, 8 * S], missing=[(3 * S, 7 * S)]).tolist()
    [[10.0], [nan]]
    """
    trains, gaps_ns = check.trains(trains), check.spans("missing", missing)
    edges = check.times("edges_ns", edges_ns)
    edges = check.sorted_times("edges_ns", edges, "row, edge" if edges.ndim > 1 else "edge")
    check.same_time_unit(trains, {"edges_ns": edges, "missing": gaps_ns})
    return unchecked.mean_rates(trains, edges, gaps_ns, least_recorded)


def _check_intervals(
    start_ns: ArrayLike, stop_ns: ArrayLike, missing: Spans
) -> tuple[Int64s, Int64s, Int64s]:
    edges_ns, gaps_ns = check.intervals(start_ns, stop_ns), check.spans("missing", missing)
    check.same_time_unit([], {"start_ns to stop_ns": edges_ns, "missing": gaps_ns})
    return edges_ns[0], edges_ns[1], gaps_ns
