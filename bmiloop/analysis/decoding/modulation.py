"""Rates over the phases of a trial, and whether they differ from those between trials."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmiloop.analysis.counts import count_between
from bmiloop.analysis.decoding.kinematics import smoothed_rates
from bmiloop.analysis.exposure import Spans
from bmiloop.arrays import Float64s, Int64s

PHASES = (np.arange(50) + 0.5) / 50


class Modulation(NamedTuple):
    """A sign is 1 for a unit that fires more in trials, -1 for less, and 0 for neither."""

    difference_hz: Float64s  # (phase, unit): the trial minus the reversed interval after it
    band_hz: Float64s  # (phase, unit): 5% of unmodulated units leave ± this at any phase
    sign: Int64s
    paper_band_hz: Float64s  # (2, unit): the extremes of the pointwise 5th and 95th percentiles
    paper_sign: Int64s


def phase_rates(trains: Sequence[Int64s], spans: Spans, window_ns: int) -> Float64s:
    """(span, phase, unit) smoothed rates in Hz, with each span stretched to 50 phases.

    The mean over trials is the phasic tuning curve. A span is cut into equal windows of about
    `window_ns`, and is smoothed alone: no spike outside it counts.
    """
    rates_hz = np.empty((len(spans), len(PHASES), len(trains)))
    for row, (start_ns, stop_ns) in enumerate(spans):
        n = max(round((stop_ns - start_ns) / window_ns), 1)
        width_ns = (stop_ns - start_ns) // n
        starts_ns = start_ns + width_ns * np.arange(n)
        counts = count_between(trains, starts_ns, starts_ns + width_ns)
        smooth = smoothed_rates(counts, starts_ns, width_ns)
        place = np.clip(PHASES * n - 0.5, 0, n - 1)
        before, part = place.astype(int), place[:, None] % 1
        rates_hz[row] = (1 - part) * smooth[before] + part * smooth[np.minimum(before + 1, n - 1)]
    return rates_hz


def modulation(
    trial_hz: Float64s, between_hz: Float64s, n_permutations: int, rng: np.random.Generator
) -> Modulation:
    """Test `phase_rates` of trials against those of the interval after each.

    A permutation swaps some trials with their own intervals, so that slow drift cancels.
    """
    pairs_hz = trial_hz - between_hz[:, ::-1]
    swaps = rng.choice([-1.0, 1.0], (n_permutations, len(pairs_hz))) / len(pairs_hz)
    difference_hz = pairs_hz.mean(axis=0)
    band_hz, paper_band_hz = np.empty_like(difference_hz), np.empty((2, pairs_hz.shape[2]))
    for unit, pairs in enumerate(np.moveaxis(pairs_hz, 2, 0)):
        surrogates = swaps @ pairs
        low, high = np.percentile(surrogates, [5, 95], axis=0)
        paper_band_hz[:, unit] = low.min(), high.max()
        scale = np.maximum(np.sqrt(np.square(pairs).mean(axis=0)), 1e-9)  # no swap changes it
        largest = np.abs(surrogates / scale).max(axis=1)
        band_hz[:, unit] = scale * np.percentile(largest, 95, method="higher")
    sign, paper_sign = _sign(difference_hz, -band_hz, band_hz), _sign(difference_hz, *paper_band_hz)
    return Modulation(difference_hz, band_hz, sign, paper_band_hz, paper_sign)


def _sign(difference: Float64s, low: Float64s, high: Float64s) -> Int64s:
    """A unit that leaves the band on both sides takes the side on which it goes further."""
    outside = (difference - np.clip(difference, low, high)).sum(axis=0)
    return np.asarray(np.sign(outside.round(9)), np.int64)
