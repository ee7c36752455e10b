"""Spikes and behaviour in the same windows of time, and a variable in equally occupied bins."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.exposure import Spans, is_whole
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MS, NS_PER_S

N_BINS = 10
FEWEST_WINDOWS_PER_BIN = 5
RATE_SMOOTHING_NS = 250 * NS_PER_MS
SMOOTHING_NS = 180 * NS_PER_MS, 500 * NS_PER_MS  # the paper's s.d. for position, then for speed
_LONGEST_BRIDGED_GAP_NS = 500 * NS_PER_MS
_FINEST_STEP_NS = 2 * NS_PER_MS


class Kinematics(NamedTuple):
    """Speed and acceleration are signed derivatives, per second."""

    position: Float64s
    speed: Float64s
    acceleration: Float64s


def window_starts(spans: Spans, window_ns: int, missing: Spans = ()) -> Int64s:
    """The whole windows in the spans that lost no spikes. Time in two spans is used once.

    >>> window_starts([(0, 25), (10, 40)], 10, missing=[(12, 13)]).tolist()
    [0, 20, 30]
    """
    parts, free_ns = [np.empty(0, np.int64)], min((start for start, _ in spans), default=0)
    for start_ns, stop_ns in sorted(spans):
        parts.append(np.arange(max(start_ns, free_ns), stop_ns - window_ns + 1, window_ns))
        if len(parts[-1]):
            free_ns = parts[-1][-1] + window_ns
    starts_ns = np.concatenate(parts)
    whole: Int64s = starts_ns[is_whole(starts_ns, starts_ns + window_ns, missing)]
    return whole


def smoothed_rates(counts: Int64s, starts_ns: Int64s, window_ns: int) -> Float64s:
    """(window, unit) rates in Hz, smoothed by the paper's 250 ms but never across a gap."""
    runs = np.split(counts * (NS_PER_S / window_ns), _after_gaps(starts_ns, window_ns))
    sigma = RATE_SMOOTHING_NS / window_ns
    return np.concatenate([gaussian_filter1d(run, sigma, axis=0) for run in runs])


def kinematics_at(
    at_ns: Int64s, time_ns: Int64s, position: Float64s, smoothing_ns: tuple[int, int] = SMOOTHING_NS
) -> Kinematics:
    """A tracked position and its derivatives, smoothed, at sorted times; NaN where it was lost.

    Samples may be uneven, out of order or NaN. Gaps of up to half a second, or three samples, are
    bridged.
    """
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
        smooth = gaussian_filter1d(even, smoothing_ns[0] / step_ns)
        # Both Gaussians come after the derivative, or speed would sag at the ends of a run.
        speed = gaussian_filter1d(np.gradient(even, step_s), np.hypot(*smoothing_ns) / step_ns)
        terms = smooth, speed, np.gradient(speed, step_s)
        found[:, inside] = [np.interp(wanted_ns, grid_ns, term) for term in terms]
    return Kinematics(*found)


def equal_bins(values: Float64s, n_bins: int = N_BINS) -> Int64s:
    """Each value's bin, with the bins as equally occupied as ties allow.

    Equal values share a bin, so a cursor at rest fills one and the others divide what is left.
    There are fewer bins if there are too few windows or different values.

    >>> np.bincount(equal_bins(np.append(np.zeros(70), np.arange(1, 31)), 4)).tolist()
    [70, 10, 10, 10]
    """
    # Rounded, so that the arithmetic of smoothing does not tell equal values apart.
    scaled = (values / (np.abs(values).max(initial=0) or 1)).round(9)
    _, rank, ties = np.unique(scaled, return_inverse=True, return_counts=True)
    below = np.cumsum(ties)[:-1]  # the number of windows below each place where a cut can go
    cuts: list[int] = []
    taken, n_bins = 0, min(n_bins, len(values) // FEWEST_WINDOWS_PER_BIN)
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
    """`equal_bins` for each session's values, with as many bins as every one of them can fill."""
    n_bins = N_BINS
    while True:
        labels = [equal_bins(values, n_bins) for values in sessions]
        if (fewest := min(int(each.max()) + 1 for each in labels)) == n_bins:
            return labels
        n_bins = fewest


def _after_gaps(time_ns: Int64s, longest_step_ns: int) -> Int64s:
    return np.flatnonzero(np.diff(time_ns) > longest_step_ns) + 1
