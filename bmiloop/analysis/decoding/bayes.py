"""The Bayesian decoder: independent Poisson units and a uniform prior."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import softmax

from bmiloop.analysis import _checks as check
from bmiloop.analysis.decoding.tuning import tuning_curves
from bmiloop.analysis.resampling import share_as_large
from bmiloop.arrays import Float64s, Int64s
from bmiloop.wording import counted

Numbers: TypeAlias = np.ndarray[Any, Any]

# In spikes per window. Without it, one spike would rule out every bin in which none was seen.
FLOOR = 1e-3
_SHORTEST_SHIFT = 0.05  # as a share of all windows; a shorter shift would keep some real tuning


class Chance(NamedTuple):
    """The decoder's accuracy when the behaviour is shifted in time against the spikes.

    Attributes
    ----------
    mean, p95
        The mean and the 95th percentile of the shifted accuracies.
    p
        The one-sided p-value: how often a shift reaches the real accuracy.
    """

    mean: float
    p95: float
    p: float

    @classmethod
    def of(cls, real: float, shifted: Float64s) -> "Chance":
        """Compare a real accuracy with those of the shifts.

        Parameters
        ----------
        real
            The real `accuracy`, from 0 to 1.
        shifted
            From `shifted_accuracies`.

        Returns
        -------
        Chance
            The summary, with its p-value.

        Examples
        --------
        >>> Chance.of(0.9, np.array([0.1, 0.2, 0.3])).p
        0.25
        """
        shifted = check.numbers("shifted", shifted, "shift")
        check.not_empty("shifted", shifted, "accuracy")
        p = share_as_large(real - 1e-6, shifted)  # the margin keeps rounding from breaking a tie
        return cls(float(shifted.mean()), float(np.percentile(shifted, 95)), p)


def log_likelihoods(counts: Numbers, expected: Numbers) -> Numbers:
    """Find how well each bin explains each window's spikes, given the units' tuning curves.

    Parameters
    ----------
    counts
        (window, unit) spike counts.
    expected
        (bin, unit) tuning curves, in spikes per window.

    Returns
    -------
    ndarray
        (window, bin) natural logs of the likelihood, up to a constant for each window.

    Examples
    --------
    >>> log_likelihoods(np.array([[1], [9]]), np.array([[1.0], [10.0]])).argmax(axis=1).tolist()
    [0, 1]
    """
    counts = check.counts("counts", counts, "window, unit")
    expected = check.counts("expected", expected, "bin, unit")
    check.same_columns({"counts": counts, "expected": expected})
    return _log_likelihoods(counts, expected)


def own_bin_terms(counts: Numbers, expected: Numbers, occupancy: Numbers) -> Numbers:
    """Find each unit's log-likelihood of a window's true bin, with that window left out of the fit.

    No other bin's curve changes when a window is left out, so leave-one-out needs no refitting.

    Parameters
    ----------
    counts
        (window, unit) spike counts.
    expected
        (window, unit) mean counts of each window's own bin, or one row for all.
    occupancy
        For each window, or once for all, the number of windows in its bin: 2 or more.

    Returns
    -------
    ndarray
        (window, unit) natural logs of the likelihood, up to a constant.

    Examples
    --------
    >>> own_bin_terms(np.array([[3]]), np.array([[2.0]]), np.array([2])).tolist()
    [[-1.0]]
    """
    counts = check.counts("counts", counts, "window, unit")
    expected = check.counts("expected", expected)
    occupancy = check.within("occupancy", occupancy, 2, np.inf)
    check.same_shape({"counts": counts, "expected": expected})
    check.same_shape({"occupancy": occupancy, "the windows of counts": np.empty(len(counts))})
    return _own_bin_terms(counts, expected, occupancy)


def held_out_log_likelihoods(counts: Numbers, labels: Int64s) -> Numbers:
    """Find how well each bin explains each window, by the tuning curves of all the other windows.

    Parameters
    ----------
    counts
        (window, unit) spike counts.
    labels
        Each window's bin, numbered from 0. Every bin needs two windows.

    Returns
    -------
    ndarray
        (window, bin) natural logs of the likelihood, up to a constant for each window.

    Examples
    --------
    >>> counts, labels = np.array([[1], [1], [8], [9]]), np.array([0, 0, 1, 1])
    >>> held_out_log_likelihoods(counts, labels).argmax(axis=1).tolist()
    [0, 0, 1, 1]
    """
    counts, labels = check.labelled("counts", counts, labels)
    occupancy = check.occupancy(labels)
    expected = tuning_curves(counts, labels)
    found = _log_likelihoods(counts, expected)
    for label, curve in enumerate(expected):
        own = labels == label
        found[own, label] = _own_bin_terms(counts[own], curve, occupancy[[label]]).sum(axis=1)
    return found


def held_out_posteriors(counts: Numbers, labels: Int64s) -> Float64s:
    """Decode each window's bin from its spikes, by the tuning curves of all the other windows.

    Parameters
    ----------
    counts
        (window, unit) spike counts.
    labels
        Each window's bin, numbered from 0. Every bin needs two windows.

    Returns
    -------
    ndarray
        (window, bin) probabilities. Each row sums to 1.

    Examples
    --------
    >>> counts, labels = np.array([[1], [1], [8], [9]]), np.array([0, 0, 1, 1])
    >>> held_out_posteriors(counts, labels)[:, 1].round(2).tolist()
    [0.0, 0.0, 1.0, 1.0]
    """
    return np.asarray(softmax(held_out_log_likelihoods(counts, labels), axis=1))


def confusion(posterior: Float64s, labels: Int64s) -> Float64s:
    """Find the decoder's confusion matrix: where it puts its belief, for each true bin.

    Parameters
    ----------
    posterior
        (window, bin) probabilities, as from `held_out_posteriors`.
    labels
        Each window's true bin, numbered from 0.

    Returns
    -------
    ndarray
        (true bin, decoded bin) mean probabilities.

    Examples
    --------
    >>> confusion(np.array([[1, 0], [0.5, 0.5], [0, 1]]), np.array([0, 0, 1])).tolist()
    [[0.75, 0.25], [0.0, 1.0]]
    """
    posterior = check.counts("posterior", posterior, "window, bin")
    labels = check.indices("labels", labels, posterior.shape[1], "bins")
    check.same_length("window", {"posterior": posterior, "labels": np.atleast_1d(labels)})
    return tuning_curves(posterior, labels)


def accuracy(posterior: Float64s, labels: Int64s) -> float:
    """Find the mean probability that the decoder gives to the true bin.

    Every bin counts the same, however many windows it has.

    Parameters
    ----------
    posterior
        (window, bin) probabilities, as from `held_out_posteriors`.
    labels
        Each window's true bin, numbered from 0.

    Returns
    -------
    float
        From 0 to 1. A guess scores one over the number of bins.

    Examples
    --------
    >>> accuracy(np.array([[1, 0], [0.5, 0.5], [0, 1]]), np.array([0, 0, 1]))
    0.875
    """
    return float(confusion(posterior, labels).diagonal().mean())


def shifted(labels: Int64s, rng: np.random.Generator) -> Int64s:
    """Shift the behaviour in time by a random amount, with its end wrapping round to its start.

    Unlike a shuffle, this keeps neighbouring windows alike. Leave-one-out gains from that likeness
    even if the spikes have nothing to do with the behaviour, so chance must include it.

    Parameters
    ----------
    labels
        Each window's bin, numbered from 0, in order of time.
    rng
        The source of random numbers, such as `np.random.default_rng(0)`.

    Returns
    -------
    ndarray
        The labels, moved by at least 5% of their length.

    Examples
    --------
    >>> shifted(np.array([0, 1]), np.random.default_rng(0)).tolist()
    [1, 0]
    """
    labels = check.whole_numbers("labels", labels, "window")
    if len(labels) < 2:
        check.refuse(
            "labels", f"has {counted(len(labels), 'window')}", "Give at least two to shift."
        )
    margin = max(int(_SHORTEST_SHIFT * len(labels)), 1)
    return np.roll(labels, rng.integers(margin, len(labels) - margin, endpoint=True))


def shifted_accuracies(
    counts: Numbers, labels: Int64s, n_shifts: int, rng: np.random.Generator
) -> Float64s:
    """Find what `accuracy` is by chance, by decoding with the behaviour shifted in time.

    All units stay in step with each other, and so keep their correlations. A shift breaks a trend
    over the session, so drifting units can beat these accuracies if the behaviour has one.

    Parameters
    ----------
    counts
        (window, unit) spike counts, in order of time.
    labels
        Each window's bin, numbered from 0, as from `equal_bins`.
    n_shifts
        The number of random shifts.
    rng
        The source of random numbers, such as `np.random.default_rng(0)`.

    Returns
    -------
    ndarray
        The accuracy for each shift.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> labels = rng.integers(4, size=400)
    >>> by_chance = shifted_accuracies(rng.poisson(1 + 3 * labels[:, None]), labels, 5, rng)
    >>> bool(abs(by_chance.mean() - 1 / 4) < 0.03)
    True
    """
    counts, labels = check.labelled("counts", counts, labels)
    n_shifts = check.whole_number("n_shifts", n_shifts)
    counts = counts.astype(float)
    moved = (shifted(labels, rng) for _ in range(n_shifts))
    return np.array([accuracy(held_out_posteriors(counts, each), each) for each in moved])


def _log_likelihoods(counts: Numbers, expected: Numbers) -> Numbers:
    expected = np.maximum(expected, FLOOR)
    return np.asarray(counts @ np.log(expected).T - expected.sum(axis=1))


def _own_bin_terms(counts: Numbers, expected: Numbers, occupancy: Numbers) -> Numbers:
    n = occupancy.astype(expected.dtype).reshape(-1, 1)
    without = np.maximum((expected * n - counts) / (n - 1), FLOOR)
    return np.asarray(counts * np.log(without) - without)
