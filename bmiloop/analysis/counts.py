"""Spike trains as counts and rates. Every interval includes its start and not its stop."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bmiloop.analysis import _checks as check
from bmiloop.analysis import _unchecked as unchecked
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_S


def count_between(trains: Sequence[Int64s], start_ns: ArrayLike, stop_ns: ArrayLike) -> Int64s:
    """Count each unit's spikes in each of some intervals.

    Parameters
    ----------
    trains
        One array for each unit, of its spike times in nanoseconds, sorted.
    start_ns, stop_ns
        The ends of the intervals, in nanoseconds: single times, or arrays of one shape.

    Returns
    -------
    ndarray
        Counts, in the shape of the intervals, with the units as one more axis at the end.

    Examples
    --------
    >>> count_between([np.array([1, 5, 6])], [0, 5], [5, 10]).tolist()
    [[1], [2]]
    """
    trains, edges_ns = check.trains(trains), check.intervals(start_ns, stop_ns)
    check.same_time_unit(trains, {"start_ns to stop_ns": edges_ns})
    return unchecked.count_between(trains, *edges_ns)


def rates_around(
    trains: Sequence[Int64s], events_ns: ArrayLike, from_ns: int, to_ns: int
) -> Float64s:
    """Find each unit's firing rate in a window around each event.

    Parameters
    ----------
    trains
        One array for each unit, of its spike times in nanoseconds, sorted.
    events_ns
        The time of each event, in nanoseconds.
    from_ns, to_ns
        The ends of the window, in nanoseconds after the event. Negative is before it.

    Returns
    -------
    ndarray
        (event, unit) rates in Hz.

    Examples
    --------
    >>> S = 10**9
    >>> at_10_hz = np.arange(0, 5 * S, S // 10)
    >>> rates_around([at_10_hz], [2 * S, 5 * S], -S, S).tolist()
    [[10.0], [5.0]]
    """
    trains = check.trains(trains)
    events, first_ns, last_ns = _check_events(trains, events_ns, from_ns, to_ns)
    if np.any(first_ns == last_ns):
        check.refuse("to_ns", "equals from_ns", "Give a window of some length to take a rate over.")
    counts = unchecked.count_between(trains, events + first_ns, events + last_ns)
    return np.asarray(counts * (NS_PER_S / (last_ns - first_ns))[..., None])


def bin_counts(trains: Sequence[Int64s], start_ns: int, stop_ns: int, bin_ns: int) -> Int64s:
    """Count each unit's spikes in consecutive bins of one width.

    Parameters
    ----------
    trains
        One array for each unit, of its spike times in nanoseconds, sorted.
    start_ns, stop_ns
        The time to cover, in nanoseconds. A last bin that would be short is left out.
    bin_ns
        The width of a bin, in nanoseconds.

    Returns
    -------
    ndarray
        (bin, unit) counts.

    Examples
    --------
    >>> MS = 10**6
    >>> bin_counts([np.array([10, 20, 150]) * MS], 0, 250 * MS, 100 * MS).tolist()
    [[2], [1]]
    """
    trains, bin_ns = check.trains(trains), check.duration("bin_ns", bin_ns)
    edges_ns = check.intervals(start_ns, stop_ns, axes="")
    check.same_time_unit(trains, {"start_ns to stop_ns": edges_ns}, {"bin_ns": bin_ns})
    start_ns, stop_ns = edges_ns.tolist()
    return unchecked.bin_counts(trains, start_ns, stop_ns, bin_ns)


def align(train: Int64s, events_ns: ArrayLike, from_ns: int, to_ns: int) -> list[Int64s]:
    """Give one unit's spikes around each event, timed from the event: the rows of a raster.

    Parameters
    ----------
    train
        The unit's spike times in nanoseconds, sorted.
    events_ns
        The time of each event, in nanoseconds.
    from_ns, to_ns
        The ends of the window, in nanoseconds after the event. Negative is before it.

    Returns
    -------
    list of ndarray
        For each event, its spikes' times in nanoseconds after it.

    Examples
    --------
    >>> MS = 10**6
    >>> rows = align(np.array([90, 120, 510]) * MS, [100 * MS, 500 * MS], -50 * MS, 50 * MS)
    >>> [(row // MS).tolist() for row in rows]
    [[-10, 20], [10]]
    """
    train = check.sorted_times("train", train, "spike")
    events, *window_ns = _check_events([train], events_ns, from_ns, to_ns, axes="event")
    firsts, lasts = (np.searchsorted(train, events + offset_ns) for offset_ns in window_ns)
    return [train[a:b] - event for a, b, event in zip(firsts, lasts, events, strict=True)]


def _check_events(
    trains: Sequence[Int64s],
    events_ns: ArrayLike,
    from_ns: int,
    to_ns: int,
    axes: str | None = None,
) -> tuple[Int64s, Int64s, Int64s]:
    """The events, and the two ends of the window around each."""
    events = check.times("events_ns", events_ns, axes)
    window_ns = check.intervals(from_ns, to_ns, ("from_ns", "to_ns"))
    check.same_time_unit(trains, {"events_ns": events}, {"from_ns to to_ns": window_ns})
    return events, window_ns[0], window_ns[1]
