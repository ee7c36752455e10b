"""Neuron-dropping curves, and each unit's contribution. A curve's first point is for one unit."""

from typing import NamedTuple

import numpy as np

from bmiloop.analysis.decoding.bayes import shifted
from bmiloop.analysis.decoding.ensembles import Evidence, growing_accuracies, weigh_evidence
from bmiloop.arrays import Float64s, Int64s

DRAWS, COMPANIONS, CANDIDATES = 50, 5, 100  # the paper's
_SHIFTS = 20  # enough for a mean


class Band(NamedTuple):
    """The mean over draws, and the quartiles."""

    mean: Float64s
    low: Float64s
    high: Float64s


def single_accuracies(evidence: Evidence) -> Float64s:
    return growing_accuracies(evidence, np.arange(evidence.n_units)[:, None])[:, 0]


def gain_per_unit(counts: Int64s, labels: Int64s, rng: np.random.Generator) -> float:
    """The mean unit's accuracy above its chance. Sessions of any size can be compared by this."""
    real, *by_chance = (
        single_accuracies(weigh_evidence(counts, each)).mean()
        for each in [labels, *(shifted(labels, rng) for _ in range(_SHIFTS))]
    )
    return float(real - np.mean(by_chance))


def random_curve(evidence: Evidence, rng: np.random.Generator) -> Band:
    return _band(growing_accuracies(evidence, _orders(evidence.n_units, rng)))


def ranked_curves(evidence: Evidence, scores: Float64s) -> tuple[Float64s, Float64s]:
    """With the units of highest score first, and with those of lowest."""
    order = np.argsort(-scores, kind="stable")
    best_first, worst_first = growing_accuracies(evidence, [order, order[::-1]])
    return best_first, worst_first


def contributions(evidence: Evidence, rng: np.random.Generator) -> Float64s:
    """The mean gain in accuracy when a unit joins five others, or all others if they are fewer."""
    n_units = evidence.n_units
    if n_units == 1:
        return single_accuracies(evidence) - 1 / evidence.n_bins
    groups = []
    for unit in range(n_units):
        others = _orders(n_units - 1, rng)[:, :COMPANIONS]
        groups.append(np.column_stack([others + (others >= unit), np.full(DRAWS, unit)]))
    found = growing_accuracies(evidence, np.concatenate(groups))
    return np.asarray((found[:, -1] - found[:, -2]).reshape(n_units, DRAWS).mean(axis=1))


def adjusted_curve(
    evidence: Evidence, contribution: Float64s, n_candidates: int, rng: np.random.Generator
) -> Band:
    """The best of `n_candidates` random units, so that populations of any size can be compared."""
    drawn = _orders(evidence.n_units, rng)[:, :n_candidates]
    ranks = np.argsort(-contribution[drawn], axis=1, kind="stable")
    return _band(growing_accuracies(evidence, np.take_along_axis(drawn, ranks, axis=1)))


def candidates_among(n_units: int) -> int:
    """The paper's 100, or two thirds of a small population, so that the draws still differ."""
    return min(CANDIDATES, max(2 * n_units // 3, 1))


def experts_needed(best_first: Float64s, worst_first: Float64s) -> int:
    """The fewest best units that decode as well as all the rest: half, if the units are alike.

    >>> experts_needed(np.array([0.3, 0.5, 0.6, 0.6]), np.array([0.1, 0.2, 0.4, 0.6]))
    2
    """
    rest = np.append(worst_first[-2::-1], 0)
    return int(np.argmax(best_first >= rest)) + 1


def _orders(n_units: int, rng: np.random.Generator) -> Int64s:
    return rng.permuted(np.tile(np.arange(n_units), (DRAWS, 1)), axis=1)


def _band(accuracies: Float64s) -> Band:
    return Band(accuracies.mean(axis=0), *np.percentile(accuracies, [25, 75], axis=0))
