"""The Bayesian decoder: independent Poisson units and a uniform prior."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import softmax

from bmiloop.analysis.decoding.tuning import tuning_curves
from bmiloop.analysis.resampling import share_as_large
from bmiloop.arrays import Float64s, Int64s

Numbers: TypeAlias = np.ndarray[Any, Any]

# In spikes per window. Without it, one spike would rule out every bin in which none was seen.
FLOOR = 1e-3
_SHORTEST_SHIFT = 0.05  # of the data


class Chance(NamedTuple):
    """Accuracy with the spikes shifted in time, and how often it reaches the real one."""

    mean: float
    p95: float
    p: float

    @classmethod
    def of(cls, real: float, shifted: Float64s) -> "Chance":
        p = share_as_large(real - 1e-6, shifted)  # a tie counts, if rounded
        return cls(float(shifted.mean()), float(np.percentile(shifted, 95)), p)


def log_likelihoods(counts: Numbers, expected: Numbers) -> Numbers:
    """(window, bin), up to a constant, given tuning curves as (bin, unit) spikes per window."""
    expected = np.maximum(expected, FLOOR)
    return np.asarray(counts @ np.log(expected).T - expected.sum(axis=1))


def own_bin_terms(counts: Numbers, expected: Numbers, occupancy: Numbers) -> Numbers:
    """(window, unit) log-likelihoods of each window's own bin, with the window left out of it.

    `expected` and `occupancy` have a row for each window: those of its bin. No other bin's curve
    changes when a window is left out, so leave-one-out needs no refitting.
    """
    n = occupancy.astype(expected.dtype)[:, None]
    without = np.maximum((expected * n - counts) / (n - 1), FLOOR)
    return np.asarray(counts * np.log(without) - without)


def held_out_log_likelihoods(counts: Numbers, labels: Int64s) -> Numbers:
    """(window, bin), each window judged by the tuning curves of all the others."""
    if (occupancy := np.bincount(labels)).min() < 2:
        raise ValueError("Leaving one out needs two windows in every bin.")
    expected = tuning_curves(counts, labels)
    found = log_likelihoods(counts, expected)
    for label, curve in enumerate(expected):
        own = labels == label
        found[own, label] = own_bin_terms(counts[own], curve, occupancy[[label]]).sum(axis=1)
    return found


def held_out_posteriors(counts: Numbers, labels: Int64s) -> Float64s:
    """(window, bin) probabilities, by leave-one-out."""
    return np.asarray(softmax(held_out_log_likelihoods(counts, labels), axis=1))


def confusion(posterior: Float64s, labels: Int64s) -> Float64s:
    """(true bin, decoded bin) mean probabilities."""
    return tuning_curves(posterior, labels)


def accuracy(posterior: Float64s, labels: Int64s) -> float:
    """The mean probability given to the true bin. Every bin counts the same, however full."""
    return float(confusion(posterior, labels).diagonal().mean())


def shifted(labels: Int64s, rng: np.random.Generator) -> Int64s:
    """The behaviour moved against the spikes, round in a circle.

    Unlike a shuffle, this keeps the likeness of neighbouring windows, from which leave-one-out
    gains even if the spikes have nothing to do with the behaviour.
    """
    margin = max(int(_SHORTEST_SHIFT * len(labels)), 1)
    return np.roll(labels, rng.integers(margin, len(labels) - margin, endpoint=True))


def shifted_accuracies(
    counts: Numbers, labels: Int64s, n_shifts: int, rng: np.random.Generator
) -> Float64s:
    """What `accuracy` is by chance. All units shift together, keeping their correlations."""
    counts = counts.astype(float)
    moved = (shifted(labels, rng) for _ in range(n_shifts))
    return np.array([accuracy(held_out_posteriors(counts, each), each) for each in moved])
