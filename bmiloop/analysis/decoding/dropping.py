"""Neuron-dropping curves, and each unit's contribution. A curve's first point is for one unit."""

from typing import NamedTuple

import numpy as np

from bmiloop.analysis import _checks as check
from bmiloop.analysis.decoding.bayes import shifted
from bmiloop.analysis.decoding.ensembles import Evidence, growing_accuracies, weigh_evidence
from bmiloop.arrays import Float64s, Int64s

# These three are the paper's.
DRAWS = 50  # random ensembles behind each mean
COMPANIONS = 5  # the units that a unit joins, when its contribution is measured
CANDIDATES = 100  # the units from which an adjusted curve picks the best
_SHIFTS = 20  # only their mean is used, so a few will do


class Band(NamedTuple):
    """A dropping curve over random draws. Each array has an accuracy for one unit, two, and so on.

    Attributes
    ----------
    mean
        The mean over draws.
    low, high
        The lower and upper quartiles.
    """

    mean: Float64s
    low: Float64s
    high: Float64s


def single_accuracies(evidence: Evidence) -> Float64s:
    """Find how well each unit decodes alone.

    Parameters
    ----------
    evidence
        From `weigh_evidence` or `pool_evidence`.

    Returns
    -------
    ndarray
        Each unit's accuracy, from 0 to 1.

    Examples
    --------
    >>> silent_and_tuned = np.array([[0, 1], [0, 1], [0, 20], [0, 20]])
    >>> evidence = weigh_evidence(silent_and_tuned, np.array([0, 0, 1, 1]))
    >>> single_accuracies(evidence).round(2).tolist()
    [0.5, 1.0]
    """
    check.of_type("evidence", evidence, Evidence, "weigh_evidence")
    return growing_accuracies(evidence, np.arange(evidence.n_units)[:, None])[:, 0]


def gain_per_unit(counts: Int64s, labels: Int64s, rng: np.random.Generator) -> float:
    """Find by how much the mean unit decodes better than chance.

    Unlike the accuracy of all units, this can be compared between sessions of any size.

    Parameters
    ----------
    counts
        (window, unit) spike counts, in order of time.
    labels
        Each window's bin, numbered from 0, as from `equal_bins`.
    rng
        The source of random numbers, such as `np.random.default_rng(0)`.

    Returns
    -------
    float
        The mean of `single_accuracies`, less its mean over 20 shifts of the behaviour.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> labels = rng.integers(2, size=200)
    >>> round(gain_per_unit(rng.poisson(1 + 20 * labels[:, None]), labels, rng), 1)
    0.5
    """
    counts, labels = check.labelled("counts", counts, labels)
    real, *by_chance = (
        single_accuracies(weigh_evidence(counts, each)).mean()
        for each in [labels, *(shifted(labels, rng) for _ in range(_SHIFTS))]
    )
    return float(real - np.mean(by_chance))


def random_curve(evidence: Evidence, rng: np.random.Generator) -> Band:
    """Find how accuracy grows with the number of units, when they are taken at random.

    Parameters
    ----------
    evidence
        From `weigh_evidence` or `pool_evidence`.
    rng
        The source of random numbers, such as `np.random.default_rng(0)`.

    Returns
    -------
    Band
        The mean and quartiles over 50 random orders.

    Examples
    --------
    >>> two_tuned = np.array([[1, 20], [1, 20], [20, 1], [20, 1]])
    >>> evidence = weigh_evidence(two_tuned, np.array([0, 0, 1, 1]))
    >>> random_curve(evidence, np.random.default_rng(0)).mean.round(2).tolist()
    [1.0, 1.0]
    """
    check.of_type("evidence", evidence, Evidence, "weigh_evidence")
    return _band(growing_accuracies(evidence, _orders(evidence.n_units, rng)))


def ranked_curves(evidence: Evidence, scores: Float64s) -> tuple[Float64s, Float64s]:
    """Find how accuracy grows with the best units first, and with the worst first.

    Scores from the same windows flatter the best units: see `cross_ranked_curves`.

    Parameters
    ----------
    evidence
        From `weigh_evidence` or `pool_evidence`.
    scores
        A score for each unit, such as its `quality`. Higher is better.

    Returns
    -------
    best_first, worst_first : ndarray
        The accuracy of one unit, of two, and so on.

    Examples
    --------
    >>> silent_and_tuned = np.array([[0, 1], [0, 1], [0, 20], [0, 20]])
    >>> evidence = weigh_evidence(silent_and_tuned, np.array([0, 0, 1, 1]))
    >>> np.round(ranked_curves(evidence, np.array([0.0, 0.9])), 2).tolist()
    [[1.0, 1.0], [0.5, 1.0]]
    """
    scores = _check_scores("scores", scores, evidence)
    order = np.argsort(-scores, kind="stable")
    best_first, worst_first = growing_accuracies(evidence, [order, order[::-1]])
    return best_first, worst_first


def contributions(evidence: Evidence, rng: np.random.Generator) -> Float64s:
    """Find how much accuracy each unit adds when it joins five others, drawn at random.

    If there are fewer than five others it joins them all.

    Parameters
    ----------
    evidence
        From `weigh_evidence` or `pool_evidence`.
    rng
        The source of random numbers, such as `np.random.default_rng(0)`.

    Returns
    -------
    ndarray
        Each unit's mean gain in accuracy, over 50 draws.

    Examples
    --------
    >>> silent_and_tuned = np.array([[0, 1], [0, 1], [0, 20], [0, 20]])
    >>> evidence = weigh_evidence(silent_and_tuned, np.array([0, 0, 1, 1]))
    >>> contributions(evidence, np.random.default_rng(0)).round(2).tolist()
    [0.0, 0.5]
    """
    check.of_type("evidence", evidence, Evidence, "weigh_evidence")
    n_units = evidence.n_units
    if n_units == 1:
        return single_accuracies(evidence) - 1 / evidence.n_bins
    groups = []
    for unit in range(n_units):
        others = np.delete(np.arange(n_units), unit)
        companions = others[_orders(n_units - 1, rng)[:, :COMPANIONS]]
        groups.append(np.column_stack([companions, np.full(DRAWS, unit)]))
    found = growing_accuracies(evidence, np.concatenate(groups))
    return np.asarray((found[:, -1] - found[:, -2]).reshape(n_units, DRAWS).mean(axis=1))


def adjusted_curve(
    evidence: Evidence, contribution: Float64s, n_candidates: int, rng: np.random.Generator
) -> Band:
    """Find how accuracy grows with the best units first, among a fixed number drawn at random.

    A larger population has better best units. Fixing the number lets any two be compared.

    Parameters
    ----------
    evidence
        From `weigh_evidence` or `pool_evidence`.
    contribution
        A score for each unit, as from `contributions`.
    n_candidates
        How many units to draw, as from `candidates_among`.
    rng
        The source of random numbers, such as `np.random.default_rng(0)`.

    Returns
    -------
    Band
        The mean and quartiles over 50 draws.

    Examples
    --------
    >>> silent_and_tuned = np.array([[0, 1], [0, 1], [0, 20], [0, 20]])
    >>> evidence = weigh_evidence(silent_and_tuned, np.array([0, 0, 1, 1]))
    >>> band = adjusted_curve(evidence, np.array([0, 0.5]), 2, np.random.default_rng(0))
    >>> band.mean.round(2).tolist()
    [1.0, 1.0]
    """
    contribution = _check_scores("contribution", contribution, evidence)
    n_candidates = check.whole_number("n_candidates", n_candidates)
    drawn = _orders(evidence.n_units, rng)[:, :n_candidates]
    ranks = np.argsort(-contribution[drawn], axis=1, kind="stable")
    return _band(growing_accuracies(evidence, np.take_along_axis(drawn, ranks, axis=1)))


def candidates_among(n_units: int) -> int:
    """Choose how many units `adjusted_curve` should draw from a population.

    Parameters
    ----------
    n_units
        The number of units in the smallest population to be compared.

    Returns
    -------
    int
        The paper's 100, or two thirds of a small population, so that the draws still differ.

    Examples
    --------
    >>> candidates_among(30), candidates_among(500)
    (20, 100)
    """
    n_units = check.whole_number("n_units", n_units)
    return min(CANDIDATES, max(2 * n_units // 3, 1))


def experts_needed(best_first: Float64s, worst_first: Float64s) -> int:
    """Find the fewest of the best units that decode as well as all the rest together.

    Parameters
    ----------
    best_first, worst_first
        Accuracies, as from `ranked_curves` or `cross_ranked_curves`.

    Returns
    -------
    int
        The number of units. It is about half of them if all are alike.

    Examples
    --------
    >>> experts_needed(np.array([0.3, 0.5, 0.6, 0.6]), np.array([0.1, 0.2, 0.4, 0.6]))
    2
    """
    best_first = check.numbers("best_first", best_first, "unit")
    worst_first = check.numbers("worst_first", worst_first, "unit")
    check.same_length("unit", {"best_first": best_first, "worst_first": worst_first})
    check.not_empty("best_first", best_first, "accuracy")
    rest = np.append(worst_first[-2::-1], 0)
    return int(np.argmax(best_first >= rest)) + 1


def _check_scores(name: str, scores: Float64s, evidence: Evidence) -> Float64s:
    check.of_type("evidence", evidence, Evidence, "weigh_evidence")
    scores = check.numbers(name, scores, "unit", nan_ok=True).astype(float)
    check.same_length("unit", {"evidence": evidence.log_odds, name: scores})
    return scores


def _orders(n_units: int, rng: np.random.Generator) -> Int64s:
    return rng.permuted(np.tile(np.arange(n_units), (DRAWS, 1)), axis=1)


def _band(accuracies: Float64s) -> Band:
    return Band(accuracies.mean(axis=0), *np.percentile(accuracies, [25, 75], axis=0))
