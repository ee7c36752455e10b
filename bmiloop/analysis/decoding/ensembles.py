"""The accuracy of very many ensembles of the same units.

The units are independent, so an ensemble's log odds are the sum of its units'. These are worked
out once, and an ensemble then grows by one addition per unit.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bmiloop.analysis import _checks as check
from bmiloop.analysis.decoding.bayes import FLOOR, own_bin_terms
from bmiloop.analysis.decoding.tuning import tuning_curves
from bmiloop.arrays import Bools, Float32s, Float64s, Int64s
from bmiloop.jit import kernel

WINDOWS_PER_BIN = 400  # tested at most, which bounds time and memory for any length of session
_BLOCK = 256  # windows at a time, so that their running sums stay in the fastest cache


class Evidence(NamedTuple):
    """What each unit says of each tested window, from which any ensemble's accuracy follows.

    Attributes
    ----------
    log_odds
        (unit, bin, window) natural logs of the odds of each bin against the true one, by
        leave-one-out.
    weights
        Each window's weight in the accuracy. They sum to 1, and to the same in every true bin.
    n_units, n_bins
        The number of each.
    """

    log_odds: Float32s
    weights: Float64s

    @property
    def n_units(self) -> int:
        """The number of units."""
        return len(self.log_odds)

    @property
    def n_bins(self) -> int:
        """The number of bins of the variable."""
        return int(self.log_odds.shape[1])


def weigh_evidence(counts: Int64s, labels: Int64s, tested: Int64s | None = None) -> Evidence:
    """Work out once what each unit says of each window, so that many ensembles can be scored.

    Parameters
    ----------
    counts
        (window, unit) spike counts.
    labels
        Each window's bin, numbered from 0. Every bin needs two windows.
    tested
        The places of the windows to test. By default all of a bin's are, or 400 of them evenly
        spread. The tuning curves always come from all windows.

    Returns
    -------
    Evidence
        For `growing_accuracies` and the functions of `dropping`.

    Examples
    --------
    >>> evidence = weigh_evidence(np.array([[1], [1], [8], [9]]), np.array([0, 0, 1, 1]))
    >>> evidence.n_units, evidence.n_bins
    (1, 2)
    """
    counts, labels = check.labelled("counts", counts, labels)
    occupancy = check.occupancy(labels)
    if tested is None:
        tested = np.concatenate([_spread(labels == label) for label in range(len(occupancy))])
    tested = check.indices("tested", tested, len(labels), "windows", from_end=True)
    expected = tuning_curves(counts.astype(float), labels)
    seen, true = counts[tested], labels[tested]
    own = own_bin_terms(seen, expected[true], occupancy[true])
    log_odds = np.empty((counts.shape[1], len(occupancy), len(tested)), np.float32)
    for label, curve in enumerate(np.maximum(expected, FLOOR)):
        log_odds[:, label] = (seen * np.log(curve) - curve - own).T
    log_odds[:, true, np.arange(len(tested))] = 0
    return Evidence(log_odds, 1 / (len(occupancy) * np.bincount(true)[true]))


def growing_accuracies(evidence: Evidence, orders: ArrayLike) -> Float64s:
    """Find the decoder's accuracy as units join an ensemble one by one.

    Parameters
    ----------
    evidence
        From `weigh_evidence` or `pool_evidence`.
    orders
        The units' places from 0, in the order in which they join. Each row is one order.

    Returns
    -------
    ndarray
        (order, size) accuracies from 0 to 1: of the first unit, the first two, and so on.

    Examples
    --------
    >>> silent_and_tuned = np.array([[0, 1], [0, 1], [0, 20], [0, 20]])
    >>> evidence = weigh_evidence(silent_and_tuned, np.array([0, 0, 1, 1]))
    >>> growing_accuracies(evidence, [[0, 1], [1, 0]]).round(2).tolist()
    [[0.5, 1.0], [1.0, 1.0]]
    """
    check.of_type("evidence", evidence, Evidence, "weigh_evidence")
    rows = np.atleast_2d(check.indices("orders", orders, evidence.n_units, "units"))
    rows = np.ascontiguousarray(check.numbers("orders", rows, "order, size"), np.int64)
    found = np.zeros(rows.shape)
    for first in range(0, len(evidence.weights), _BLOCK):
        block = np.ascontiguousarray(evidence.log_odds[:, :, first : first + _BLOCK])
        _add_block(block, evidence.weights[first : first + _BLOCK], rows, found)
    return found


def _spread(chosen: Bools) -> Int64s:
    """The places of at most `WINDOWS_PER_BIN` of the chosen windows, evenly spread."""
    windows = np.flatnonzero(chosen)
    n = min(len(windows), WINDOWS_PER_BIN)
    return windows[np.arange(n) * len(windows) // n]


@kernel
def _add_block(log_odds: Float32s, weights: Float64s, orders: Int64s, found: Float64s) -> None:
    """Add these windows' part of each (order, size) accuracy to `found`.

    The odds are against the true bin, so its probability is one over their sum.
    """
    _, n_bins, n_windows = log_odds.shape
    total = np.empty((n_bins, n_windows), np.float32)
    odds = np.empty(n_windows, np.float32)
    for row in range(len(orders)):
        total[:] = 0
        for size, unit in enumerate(orders[row]):
            odds[:] = 0
            for label in range(n_bins):
                for window in range(n_windows):
                    total[label, window] += log_odds[unit, label, window]
                    odds[window] += _exp(total[label, window])
            score = 0.0
            for window in range(n_windows):
                score += weights[window] / odds[window]
            found[row, size] += score


@kernel
def _exp(x: np.float32) -> np.float32:
    """A series for exp(x / 32), squared five times. Unlike the library's exp, it vectorises.

    Odds beyond exp(±16) move a probability by less than 1e-6, so they are clipped.
    """
    f = np.float32
    t = min(max(x, f(-16)), f(16)) * f(1 / 32)
    y = f(1) + t * (f(1) + t * (f(1 / 2) + t * (f(1 / 6) + t * (f(1 / 24) + t * f(1 / 120)))))
    for _ in range(5):
        y *= y
    return y
