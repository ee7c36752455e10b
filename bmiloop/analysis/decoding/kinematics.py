"""Spikes and behaviour in the same windows of time, and a variable in equally occupied bins."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis import _checks as check
from bmiloop.analysis import _unchecked as unchecked
from bmiloop.analysis.exposure import Spans
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MS, NS_PER_S

N_BINS = 10
FEWEST_WINDOWS_PER_BIN = 5
RATE_SMOOTHING_NS = 250 * NS_PER_MS
SMOOTHING_NS = 180 * NS_PER_MS, 500 * NS_PER_MS  # the paper's s.d. for position, then for speed
_LONGEST_BRIDGED_GAP_NS = 500 * NS_PER_MS
_FINEST_STEP_NS = 2 * NS_PER_MS


class Kinematics(NamedTuple):
    """A variable and its derivatives, each with one value for each time that was asked for.

    Attributes
    ----------
    position
        The smoothed variable, in its own unit.
    speed
        Its derivative, per second. This has a sign.
    acceleration
        The derivative of that, per second squared.
    """

    position: Float64s
    speed: Float64s
    acceleration: Float64s


def window_starts(spans: Spans, window_ns: int, missing: Spans = ()) -> Int64s:
    """Cut stretches of time into whole windows, leaving out those that lost spikes.

    Parameters
    ----------
    spans
        The (start, stop) of each stretch, in nanoseconds. Time that is in two is used once.
    window_ns
        The length of a window, in nanoseconds.
    missing
        The (start, stop) of each stretch in which spikes were lost, in nanoseconds. They may
        overlap.

    Returns
    -------
    ndarray
        The start of each window, in nanoseconds, in order.

    Examples
    --------
    >>> window_starts([(0, 25), (10, 40)], 10, missing=[(12, 13)]).tolist()
    [0, 20, 30]
    """
    spans_ns, gaps_ns = check.spans("spans", spans), check.spans("missing", missing)
    window_ns = check.duration("window_ns", window_ns)
    check.same_time_unit([], {"spans": spans_ns, "missing": gaps_ns}, {"window_ns": window_ns})

    parts = [np.empty(0, np.int64)]
    free_ns = min(spans_ns[:, 0], default=0)  # the first time that no window has used
    for start_ns, stop_ns in sorted(spans_ns.tolist()):
        parts.append(np.arange(max(start_ns, free_ns), stop_ns - window_ns + 1, window_ns))
        if len(parts[-1]):
            free_ns = parts[-1][-1] + window_ns
    starts_ns = np.concatenate(parts)
    recorded_ns = unchecked.recorded_ns(starts_ns, starts_ns + window_ns, gaps_ns)
    return np.asarray(starts_ns[recorded_ns == window_ns])


def smoothed_rates(counts: Int64s, starts_ns: Int64s, window_ns: int) -> Float64s:
    """Turn counts into rates, smoothed by the paper's Gaussian of 250 ms but never across a gap.

    Parameters
    ----------
    counts
        (window, unit) spike counts.
    starts_ns
        The start of each window in nanoseconds, in order, as from `window_starts`.
    window_ns
        The length of a window, in nanoseconds.

    Returns
    -------
    ndarray
        (window, unit) rates in Hz.

    Examples
    --------
    >>> MS = 10**6
    >>> starts_ns = np.array([0, 250, 9000]) * MS
    >>> smoothed_rates(np.array([[1], [1], [5]]), starts_ns, 250 * MS).round(3).tolist()
    [[4.0], [4.0], [20.0]]
    """
    counts = check.counts("counts", counts, "window, unit")
    starts_ns = check.sorted_times("starts_ns", starts_ns, "window")
    window_ns = check.duration("window_ns", window_ns)
    check.same_length("window", {"counts": counts, "starts_ns": starts_ns})
    check.same_time_unit([], {"starts_ns": starts_ns}, {"window_ns": window_ns}, RATE_SMOOTHING_NS)

    runs = np.split(counts * (NS_PER_S / window_ns), _after_gaps(starts_ns, window_ns))
    sigma = RATE_SMOOTHING_NS / window_ns
    return np.concatenate([gaussian_filter1d(run, sigma, axis=0) for run in runs])


def kinematics_at(
    at_ns: Int64s, time_ns: Int64s, position: Float64s, smoothing_ns: tuple[int, int] = SMOOTHING_NS
) -> Kinematics:
    """Find a tracked position, its speed and its acceleration at given times, after smoothing.

    Gaps in the tracking of up to half a second, or three samples, are bridged.

    Parameters
    ----------
    at_ns
        The times wanted, in nanoseconds, sorted.
    time_ns
        The time of each sample, in nanoseconds. They may be uneven or out of order.
    position
        Each sample's value along one axis, in any unit. NaN where tracking was lost.
    smoothing_ns
        The s.d. of the Gaussian for position, and of the further one for speed, in nanoseconds.

    Returns
    -------
    Kinematics
        The three at each time wanted. They are NaN outside the tracking and in its longer gaps.

    Examples
    --------
    >>> S = 10**9
    >>> time_ns = np.arange(0, 10 * S, S // 50)
    >>> found = kinematics_at(np.array([5 * S, 20 * S]), time_ns, 3 * time_ns / S)
    >>> found.position.round(3).tolist(), found.speed.round(3).tolist()
    ([15.0, nan], [3.0, nan])
    """
    at_ns = check.sorted_times("at_ns", at_ns, "time")
    time_ns = check.times("time_ns", time_ns, "sample")
    position = check.numbers("position", position, "sample", nan_ok=True)
    check.same_length("sample", {"time_ns": time_ns, "position": position})
    widths_ns = check.times("smoothing_ns", smoothing_ns)
    if widths_ns.shape != (2,) or widths_ns[0] <= 0 or widths_ns[1] < 0:
        check.refuse("smoothing_ns", f"is {smoothing_ns}", "Give two positive durations.")
    check.same_time_unit([], {"at_ns": at_ns, "time_ns": time_ns}, {"smoothing_ns": widths_ns})

    known = np.isfinite(position)
    time_ns, first = np.unique(time_ns[known], return_index=True)
    position = position[known][first]
    found = np.full((3, len(at_ns)), np.nan)
    if len(time_ns) < 2:
        return Kinematics(*found)
    step_ns = max(int(np.median(np.diff(time_ns))), _FINEST_STEP_NS)
    cuts = _after_gaps(time_ns, max(_LONGEST_BRIDGED_GAP_NS, 3 * step_ns))
    for run_ns, values in zip(np.split(time_ns, cuts), np.split(position, cuts), strict=True):
        inside = slice(*np.searchsorted(at_ns, [run_ns[0], run_ns[-1] + 1]))
        # Counted from the run's start, since a float cannot hold every clock's nanoseconds.
        sampled_ns, wanted_ns = run_ns - run_ns[0], at_ns[inside] - run_ns[0]
        grid_ns = np.arange(0, sampled_ns[-1] + 1, step_ns)
        if len(grid_ns) < 2 or not len(wanted_ns):
            continue
        even, step_s = np.interp(grid_ns, sampled_ns, values), step_ns / NS_PER_S
        smooth = gaussian_filter1d(even, widths_ns[0] / step_ns)
        # Both Gaussians come after the derivative, or speed would sag at the ends of a run.
        speed = gaussian_filter1d(np.gradient(even, step_s), np.hypot(*widths_ns) / step_ns)
        terms = smooth, speed, np.gradient(speed, step_s)
        found[:, inside] = [np.interp(wanted_ns, grid_ns, term) for term in terms]
    return Kinematics(*found)


def equal_bins(values: Float64s, n_bins: int = N_BINS) -> Int64s:
    """Sort the values of a variable into bins that are as equally occupied as ties allow.

    Equal values share a bin, so a cursor at rest fills one and the others divide what is left.

    Parameters
    ----------
    values
        The variable in each window, in any unit.
    n_bins
        How many bins to make. There are fewer if some would have under five windows.

    Returns
    -------
    ndarray
        Each window's bin, numbered from 0 for the lowest values.

    Raises
    ------
    NotEnoughData
        If not even two bins can be filled.

    Examples
    --------
    >>> np.bincount(equal_bins(np.append(np.zeros(70), np.arange(1, 31)), 4)).tolist()
    [70, 10, 10, 10]
    """
    values = check.numbers("values", values, "window")
    n_bins = check.whole_number("n_bins", n_bins)
    # Rounded, so that the arithmetic of smoothing does not tell equal values apart.
    scaled = (values / (np.abs(values).max(initial=0) or 1)).round(9)
    _, rank, ties = np.unique(scaled, return_inverse=True, return_counts=True)
    below = np.cumsum(ties)[:-1]  # the number of windows below each place where a cut can go
    cuts: list[int] = []
    taken = 0  # the windows below the last cut
    n_bins = min(n_bins, len(values) // FEWEST_WINDOWS_PER_BIN)
    for bins_left in range(n_bins, 1, -1):
        room = np.minimum(below - taken, len(values) - below)
        if not len(allowed := np.flatnonzero(room >= FEWEST_WINDOWS_PER_BIN)):
            break
        share = (len(values) - taken) / bins_left
        cuts.append(allowed[np.abs(below[allowed] - taken - share).argmin()])
        taken = below[cuts[-1]]
    if not cuts:
        raise NotEnoughData(f"the variable hardly varies in its {len(values):,} windows.")
    return np.searchsorted(cuts, rank)


def common_bins(sessions: Sequence[Float64s]) -> list[Int64s]:
    """Bin a variable in each of several sessions, with the same number of bins in all.

    Parameters
    ----------
    sessions
        Each session's value of the variable in each of its windows, in any unit.

    Returns
    -------
    list of ndarray
        Each session's `equal_bins`, with as many bins as every session can fill, up to ten.

    Examples
    --------
    >>> [np.bincount(each).tolist() for each in common_bins([np.arange(60), np.arange(15)])]
    [[20, 20, 20], [5, 5, 5]]
    """
    listed = check.items("sessions", sessions, "arrays")
    check.not_empty("sessions", listed, "session")
    sessions = [check.numbers(f"sessions[{n}]", each, "window") for n, each in enumerate(listed)]
    n_bins = N_BINS
    while True:
        labels = [equal_bins(values, n_bins) for values in sessions]
        if (fewest := min(int(each.max()) + 1 for each in labels)) == n_bins:
            return labels
        n_bins = fewest


def _after_gaps(time_ns: Int64s, longest_step_ns: int) -> Int64s:
    """The places of the times that follow a longer step than this."""
    return np.flatnonzero(np.diff(time_ns) > longest_step_ns) + 1
