"""Rates over the phases of a trial, and whether they differ from those between trials."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmiloop.analysis import _checks as check
from bmiloop.analysis import _unchecked as unchecked
from bmiloop.analysis.decoding.kinematics import smoothed_rates
from bmiloop.analysis.exposure import Spans
from bmiloop.arrays import Float64s, Int64s

PHASES = (np.arange(50) + 0.5) / 50


class Modulation(NamedTuple):
    """Whether each unit fires differently in trials and between them, by our test and the paper's.

    Attributes
    ----------
    difference_hz
        (phase, unit) mean rate in the trial, less that in the interval after it, reversed in time.
    band_hz
        (phase, unit) half-width of our band. 5% of unmodulated units leave it at any phase.
    sign
        For each unit: 1 if it leaves our band upward, -1 if downward, and 0 if it stays inside.
    paper_band_hz
        (2, unit) edges of the paper's band: the extremes of the 5th and 95th percentiles by phase.
    paper_sign
        As `sign`, for the paper's band.
    """

    difference_hz: Float64s
    band_hz: Float64s
    sign: Int64s
    paper_band_hz: Float64s
    paper_sign: Int64s


def phase_rates(trains: Sequence[Int64s], spans: Spans, window_ns: int) -> Float64s:
    """Find each unit's rate over the course of each trial, with every trial stretched to 50 phases.

    The mean over trials is the phasic tuning curve. Each span is smoothed alone, so no spike
    outside it counts.

    Parameters
    ----------
    trains
        One array for each unit, of its spike times in nanoseconds, sorted.
    spans
        The (start, stop) of each trial, or of each interval between trials, in nanoseconds.
    window_ns
        Each span is cut into equal windows of about this length, in nanoseconds.

    Returns
    -------
    ndarray
        (span, phase, unit) smoothed rates in Hz.

    Examples
    --------
    >>> S = 10**9
    >>> at_8_hz = np.arange(0, 9 * S, S // 8)
    >>> rates_hz = phase_rates([at_8_hz], [(0, 2 * S), (4 * S, 9 * S)], S // 4)
    >>> rates_hz.shape, float(rates_hz.mean().round(3))
    ((2, 50, 1), 8.0)
    """
    trains, spans_ns = check.trains(trains), check.spans("spans", spans)
    window_ns = check.duration("window_ns", window_ns)
    check.same_time_unit(trains, {"spans": spans_ns}, {"window_ns": window_ns})
    if (spans_ns[:, 0] == spans_ns[:, 1]).any():
        check.refuse("spans", "has one of no length", "Leave it out: it has no rate.")

    rates_hz = np.empty((len(spans_ns), len(PHASES), len(trains)))
    for row, (start_ns, stop_ns) in enumerate(spans_ns.tolist()):
        n = max(round((stop_ns - start_ns) / window_ns), 1)
        width_ns = (stop_ns - start_ns) // n
        starts_ns = start_ns + width_ns * np.arange(n)
        counts = unchecked.count_between(trains, starts_ns, starts_ns + width_ns)
        smooth = smoothed_rates(counts, starts_ns, width_ns)
        # Each phase is interpolated between the two windows whose middles lie around it.
        place = np.clip(PHASES * n - 0.5, 0, n - 1)
        before, part = place.astype(int), place[:, None] % 1
        rates_hz[row] = (1 - part) * smooth[before] + part * smooth[np.minimum(before + 1, n - 1)]
    return rates_hz


def modulation(
    trial_hz: Float64s, between_hz: Float64s, n_permutations: int, rng: np.random.Generator
) -> Modulation:
    """Test whether each unit's rate in trials differs from its rate between them.

    A permutation swaps some trials with their own intervals, so that slow drift cancels.

    Parameters
    ----------
    trial_hz
        (trial, phase, unit) rates in Hz, from `phase_rates`.
    between_hz
        The same for the interval after each of those trials.
    n_permutations
        The number of permutations.
    rng
        The source of random numbers, such as `np.random.default_rng(0)`.

    Returns
    -------
    Modulation
        The differences, the bands that chance stays within, and each unit's sign.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> trial_hz, between_hz = rng.poisson([20, 2], (30, 50, 2)), rng.poisson(9, (30, 50, 2))
    >>> modulation(trial_hz, between_hz, 100, rng).sign.tolist()
    [1, -1]
    """
    trial_hz = check.numbers("trial_hz", trial_hz, "trial, phase, unit")
    between_hz = check.numbers("between_hz", between_hz, "trial, phase, unit")
    check.same_length("trial", {"trial_hz": trial_hz, "between_hz": between_hz})
    check.same_shape({"trial_hz": trial_hz, "between_hz": between_hz})
    check.not_empty("trial_hz", trial_hz, "trial")
    n_permutations = check.whole_number("n_permutations", n_permutations, least=1)

    pairs_hz = trial_hz - between_hz[:, ::-1]
    swaps = rng.choice([-1.0, 1.0], (n_permutations, len(pairs_hz))) / len(pairs_hz)
    difference_hz = pairs_hz.mean(axis=0)
    band_hz, paper_band_hz = np.empty_like(difference_hz), np.empty((2, pairs_hz.shape[2]))
    for unit, pairs in enumerate(np.moveaxis(pairs_hz, 2, 0)):
        surrogates = swaps @ pairs
        low, high = np.percentile(surrogates, [5, 95], axis=0)
        paper_band_hz[:, unit] = low.min(), high.max()
        # Our band comes from each permutation's largest excursion over all phases. Phases are
        # first put on one scale, by their root mean square, which is the same in every permutation.
        scale = np.maximum(np.sqrt(np.square(pairs).mean(axis=0)), 1e-9)
        largest = np.abs(surrogates / scale).max(axis=1)
        band_hz[:, unit] = scale * np.percentile(largest, 95, method="higher")
    sign = _sign(difference_hz, -band_hz, band_hz)
    paper_sign = _sign(difference_hz, *paper_band_hz)
    return Modulation(difference_hz, band_hz, sign, paper_band_hz, paper_sign)


def _sign(difference: Float64s, low: Float64s, high: Float64s) -> Int64s:
    """A unit that leaves the band on both sides takes the side on which it goes further."""
    outside = (difference - np.clip(difference, low, high)).sum(axis=0)
    return np.asarray(np.sign(outside.round(9)), np.int64)
