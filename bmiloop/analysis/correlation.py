"""Lagged correlations between binned spike trains."""

from typing import Any, NamedTuple

import numpy as np

from bmiloop.arrays import Float64s, Int64s

MAX_LAG = 5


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


class _Centred:
    def __init__(self, counts: np.ndarray[Any, Any]) -> None:
        self.values = counts - counts.mean(axis=0, dtype=np.float64)
        self._squares = np.einsum("ij,ij->j", self.values, self.values)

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
