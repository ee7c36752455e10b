"""The accuracy of very many ensembles of the same units.

The units are independent, so an ensemble's log odds are the sum of its units'. These are worked
out once, and an ensemble then grows by one addition per unit.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bmiloop.analysis.decoding.bayes import FLOOR, own_bin_terms
from bmiloop.analysis.decoding.tuning import tuning_curves
from bmiloop.arrays import Bools, Float32s, Float64s, Int64s
from bmiloop.jit import kernel

WINDOWS_PER_BIN = 400  # tested at most, which bounds time and memory for any length of session
_BLOCK = 256  # windows at a time, so that their running sums stay in the fastest cache


class Evidence(NamedTuple):
    log_odds: Float32s  # (unit, bin, window): of each bin against the true one, by leave-one-out
    weights: Float64s  # (window,): they sum to 1, and to the same in every true bin

    @property
    def n_units(self) -> int:
        return len(self.log_odds)

    @property
    def n_bins(self) -> int:
        return int(self.log_odds.shape[1])


def weigh_evidence(counts: Int64s, labels: Int64s, tested: Int64s | None = None) -> Evidence:
    """What each unit says in each tested window. The tuning curves come from all windows.

    By default a bin's windows are all tested, or 400 of them evenly spread.
    """
    occupancy = np.bincount(labels)
    if tested is None:
        tested = np.concatenate([_spread(labels == label) for label in range(len(occupancy))])
    expected = tuning_curves(counts.astype(float), labels)
    seen, true = counts[tested], labels[tested]
    own = own_bin_terms(seen, expected[true], occupancy[true])
    log_odds = np.empty((counts.shape[1], len(occupancy), len(tested)), np.float32)
    for label, curve in enumerate(np.maximum(expected, FLOOR)):
        log_odds[:, label] = (seen * np.log(curve) - curve - own).T
    log_odds[:, true, np.arange(len(tested))] = 0
    return Evidence(log_odds, 1 / (len(occupancy) * np.bincount(true)[true]))


def growing_accuracies(evidence: Evidence, orders: ArrayLike) -> Float64s:
    """(order, size): for each row of units, the accuracy of its first one, first two, and so on."""
    rows = np.ascontiguousarray(np.atleast_2d(orders), np.int64)
    if rows.size and not 0 <= rows.min() <= rows.max() < evidence.n_units:
        raise IndexError(f"There are only {evidence.n_units} units.")
    found = np.zeros(rows.shape)
    for first in range(0, len(evidence.weights), _BLOCK):
        block = np.ascontiguousarray(evidence.log_odds[:, :, first : first + _BLOCK])
        _add_block(block, evidence.weights[first : first + _BLOCK], rows, found)
    return found


def _spread(chosen: Bools) -> Int64s:
    windows = np.flatnonzero(chosen)
    n = min(len(windows), WINDOWS_PER_BIN)
    return windows[np.arange(n) * len(windows) // n]


@kernel
def _add_block(log_odds: Float32s, weights: Float64s, orders: Int64s, found: Float64s) -> None:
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
