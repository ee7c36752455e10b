"""Lagged correlations between binned spike trains."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from bmiloop.analysis.counts import bin_counts
from bmiloop.arrays import Float32s, Float64s, Int64s
from bmiloop.clock import NS_PER_MS

STEP_NS = 50 * NS_PER_MS
MAX_LAG = 5
_BATCHES = 10


def sliding_counts(trains: Sequence[Int64s], start_ns: int, stop_ns: int) -> Float32s:
    """(bin, unit) counts in bins of 100 ms, taken every 50 ms."""
    halves = bin_counts(trains, start_ns, stop_ns, STEP_NS).astype(np.float32)
    return halves[1:] + halves[:-1]


class Peaks(NamedTuple):
    r: Float64s
    lag: Int64s  # in bins; positive where the second unit follows the first


def lagged_correlations(
    first: np.ndarray[Any, Any], second: np.ndarray[Any, Any], max_lag: int = MAX_LAG
) -> Float64s:
    """Pearson's r of `first[t]` with `second[t + lag]`, for lags from `-max_lag` to `max_lag`.

    Both are (bin, unit), and the result is (lag, unit of first, unit of second). Each r is that of
    the bins that overlap at its lag. It is NaN for a unit whose count never changes.
    """
    same = first is second
    a = _Centred(first)
    b = a if same else _Centred(second)
    r = np.empty((2 * max_lag + 1, first.shape[1], second.shape[1]))
    for lag in range(max_lag + 1):
        r[max_lag + lag] = _pearson(a, b, lag)
        if lag:
            r[max_lag - lag] = (r[max_lag + lag] if same else _pearson(b, a, lag)).T
    return r


def peak_correlations(
    first: np.ndarray[Any, Any], second: np.ndarray[Any, Any], max_lag: int = MAX_LAG
) -> Peaks:
    """For each pair, the lagged correlation that is farthest from zero."""
    r = lagged_correlations(first, second, max_lag)
    peak = np.nan_to_num(np.abs(r)).argmax(axis=0)
    return Peaks(np.take_along_axis(r, peak[None], 0)[0], peak - max_lag)


def batch_tests(before: Float32s, after: Float32s) -> tuple[Float64s, Float64s]:
    """For each pair of units: the p of their being correlated before, and of that changing.

    Overlapping bins are not independent, and the peak is the best of 11 lags, so the Fisher z-test
    finds far too much. These are t-tests over ten or more batches at each lag, with Bonferroni's
    correction for the lags.
    """
    size = min(len(before), len(after)) // _BATCHES
    (mean_a, error_a, n_a), (mean_b, error_b, n_b) = (
        _over_batches(x, size) for x in (before, after)
    )
    error = error_a + error_b
    freedom = error**2 / (error_a**2 / (n_a - 1) + error_b**2 / (n_b - 1))
    tails = (
        stats.t.sf(np.abs(mean_a) / np.sqrt(error_a), n_a - 1),
        stats.t.sf(np.abs(mean_a - mean_b) / np.sqrt(error), freedom),
    )
    correlated, changed = (np.minimum(2 * len(tail) * tail.min(axis=0), 1) for tail in tails)
    return correlated, changed


def _over_batches(counts: Float32s, size: int) -> tuple[Float64s, Float64s, int]:
    """The mean correlation at each lag, its squared standard error, and the number of batches."""
    n = len(counts) // size
    total = squares = np.zeros(())
    for batch in np.split(counts[: n * size], n):
        r = np.nan_to_num(lagged_correlations(batch, batch))
        total, squares = total + r, squares + r**2
    # Sparse units seldom coincide, so their batches vary less than chance would have them vary.
    return total / n, np.maximum((squares - total**2 / n) / (n - 1), 1 / size) / n, n


class _Centred:
    def __init__(self, counts: np.ndarray[Any, Any]) -> None:
        # Single precision stays single, which halves the time; r is then good to about 1e-5.
        self.values = counts - counts.mean(axis=0, dtype=float).astype(
            np.result_type(counts, np.float32)
        )
        self._squares = (self.values**2).sum(axis=0, dtype=float)

    def sums_without(self, rows: slice) -> tuple[Float64s, Float64s]:
        """The sums of the values and of their squares, found from the few rows left out."""
        edge = self.values[rows]
        return -edge.sum(axis=0), self._squares - (edge**2).sum(axis=0)


def _pearson(a: _Centred, b: _Centred, lag: int) -> Float64s:
    n = len(a.values) - lag
    a_sum, a_squares = a.sums_without(slice(n, None))
    b_sum, b_squares = b.sums_without(slice(lag))
    covariance = a.values[:n].T @ b.values[lag:] - np.outer(a_sum, b_sum) / n
    a_spread, b_spread = (
        np.sqrt(np.where(variation > 1e-9, variation, np.nan))
        for variation in (a_squares - a_sum**2 / n, b_squares - b_sum**2 / n)
    )
    return np.asarray(covariance / np.outer(a_spread, b_spread))
