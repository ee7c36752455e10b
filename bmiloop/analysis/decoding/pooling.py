"""Units of one session or of many as one population.

A pooled window joins one window from each session, drawn at random from the same bin. Units that
were recorded together stay together, and so keep their correlations.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from bmiloop.analysis.decoding.bayes import accuracy, held_out_log_likelihoods, shifted
from bmiloop.analysis.decoding.dropping import ranked_curves
from bmiloop.analysis.decoding.ensembles import WINDOWS_PER_BIN, Evidence, weigh_evidence
from bmiloop.analysis.decoding.tuning import quality
from bmiloop.arrays import Float64s, Int64s


class Binned(NamedTuple):
    """One session. Those to be pooled need the same number of bins: see `common_bins`."""

    counts: Int64s
    rates_hz: Float64s  # smoothed, for the quality scores
    labels: Int64s


def pool_evidence(
    sessions: Sequence[Binned], rng: np.random.Generator, half: int | None = None
) -> Evidence:
    """The units are in the order of their sessions. With `half`, only those windows are tested."""
    parts = [weigh_evidence(s.counts, s.labels, _draw(s.labels, rng, half)) for s in sessions]
    return Evidence(np.concatenate([part.log_odds for part in parts]), parts[0].weights)


def pooled_shifted_accuracies(
    sessions: Sequence[Binned], n_shifts: int, rng: np.random.Generator
) -> Float64s:
    """The accuracy of all units by chance, each session being shifted by its own amount."""
    found = np.empty(n_shifts)
    for shift in range(n_shifts):
        total = np.zeros(())
        for counts, _, labels in sessions:
            tested = _draw(moved := shifted(labels, rng), rng)
            total = total + held_out_log_likelihoods(counts, moved)[tested]
        found[shift] = accuracy(softmax(total, axis=1), moved[tested])
    return found


def cross_ranked_curves(
    sessions: Sequence[Binned], rng: np.random.Generator
) -> tuple[Float64s, Float64s]:
    """Best first and worst first, ranked by quality on each half and tested on the other.

    Ranked on the windows that then test them, the luckiest of equal units would pass for experts.
    """
    curves = []
    for half in (0, 1):
        ranking = ((s, _halves(s.labels) != half) for s in sessions)
        scores = np.concatenate([quality(s.rates_hz[own], s.labels[own]) for s, own in ranking])
        curves.append(ranked_curves(pool_evidence(sessions, rng, half), scores))
    best_first, worst_first = np.mean(curves, axis=0)
    return best_first, worst_first


def _halves(labels: Int64s) -> Int64s:
    """0 for the first and third quarters of each bin's windows, and 1 for the others."""
    half = np.empty_like(labels)
    for label, n in enumerate(np.bincount(labels)):
        half[labels == label] = np.arange(n) * 4 // n % 2
    return half


def _draw(labels: Int64s, rng: np.random.Generator, half: int | None = None) -> Int64s:
    """The same number from each bin in turn. None is used again until all of its bin's are."""
    allowed = True if half is None else _halves(labels) == half
    bins = (np.flatnonzero(allowed & (labels == label)) for label in range(labels.max() + 1))
    drawn = (np.resize(rng.permutation(windows), WINDOWS_PER_BIN) for windows in bins)
    return np.concatenate([rng.permutation(windows) for windows in drawn])
