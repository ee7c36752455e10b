"""Lagged correlations between binned spike trains."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis import _checks as check
from bmiloop.analysis import _unchecked as unchecked
from bmiloop.analysis.resampling import above_zero
from bmiloop.arrays import Float32s, Float64s, Int64s
from bmiloop.clock import NS_PER_MS

STEP_NS = 50 * NS_PER_MS
MAX_LAG = 5
_BATCHES = 10


def sliding_counts(trains: Sequence[Int64s], start_ns: int, stop_ns: int) -> Float32s:
    """Count each unit's spikes in the paper's bins for correlations: 100 ms wide, every 50 ms.

    Parameters
    ----------
    trains
        One array for each unit, of its spike times in nanoseconds, sorted.
    start_ns, stop_ns
        The time to cover, in nanoseconds.

    Returns
    -------
    ndarray
        (bin, unit) counts, in single precision.

    Examples
    --------
    >>> MS = 10**6
    >>> sliding_counts([np.array([10, 60, 70]) * MS], 0, 200 * MS).tolist()
    [[3.0], [2.0], [0.0]]
    """
    trains, span_ns = check.trains(trains), check.intervals(start_ns, stop_ns, axes="")
    check.same_time_unit(trains, {"start_ns to stop_ns": span_ns}, needs_ns=2 * STEP_NS)
    start_ns, stop_ns = span_ns.tolist()
    halves = unchecked.bin_counts(trains, start_ns, stop_ns, STEP_NS).astype(np.float32)
    return halves[1:] + halves[:-1]


class Peaks(NamedTuple):
    """The strongest correlation of each pair. Both arrays are (unit of first, unit of second).

    Attributes
    ----------
    r
        Pearson's r at the lag where it is farthest from zero.
    lag
        That lag, in bins. It is positive where the second unit follows the first.
    """

    r: Float64s
    lag: Int64s


def lagged_correlations(
    first: check.Array, second: check.Array, max_lag: int = MAX_LAG
) -> Float64s:
    """Find Pearson's r of `first[t]` with `second[t + lag]`, for each pair of units and each lag.

    Each r is that of the bins that overlap at its lag.

    Parameters
    ----------
    first, second
        (bin, unit) counts or rates in the same bins, as from `sliding_counts`. Give the same array
        twice for the pairs within one population.
    max_lag
        The longest lag in each direction, in bins.

    Returns
    -------
    ndarray
        (lag, unit of first, unit of second), for lags from `-max_lag` to `max_lag`. It is NaN for a
        unit whose count never changes.

    Examples
    --------
    >>> counts = np.array([[0], [1], [0], [1], [0]])
    >>> lagged_correlations(counts, counts, max_lag=1).ravel().round(3).tolist()
    [-1.0, 1.0, -1.0]
    """
    is_same = first is second  # which halves the work
    first = check.numbers("first", first, "bin, unit")
    second = first if is_same else check.numbers("second", second, "bin, unit")
    check.same_length("bin", {"first": first, "second": second})
    max_lag = check.whole_number("max_lag", max_lag)
    if max_lag > len(first):
        check.refuse("max_lag", f"is {max_lag}, beyond the {len(first)} bins", "Give it in bins.")
    return _at_every_lag(first, second, max_lag)


def peak_correlations(first: check.Array, second: check.Array, max_lag: int = MAX_LAG) -> Peaks:
    """Find each pair's strongest correlation, positive or negative, and the lag at which it comes.

    Parameters
    ----------
    first, second
        (bin, unit) counts or rates in the same bins, as from `sliding_counts`.
    max_lag
        The longest lag in each direction, in bins.

    Returns
    -------
    Peaks
        The correlation and the lag of each pair.

    Examples
    --------
    >>> leader = np.random.default_rng(0).poisson(3, (100, 1))
    >>> peaks = peak_correlations(leader, np.roll(leader, 2))
    >>> peaks.r.round(3).tolist(), peaks.lag.tolist()
    ([[1.0]], [[2]])
    """
    r = lagged_correlations(first, second, max_lag)
    peak = np.nan_to_num(np.abs(r)).argmax(axis=0)
    return Peaks(np.take_along_axis(r, peak[None], 0)[0], peak - max_lag)


def batch_tests(before: Float32s, after: Float32s) -> tuple[Float64s, Float64s]:
    """Test whether each pair of units is correlated in one block, and differently so in the next.

    Overlapping bins are not independent, and the peak is the best of 11 lags, so Fisher's z-test
    finds far too much. These are t-tests over ten or more batches at each lag, with Bonferroni's
    correction for the lags. They do not allow for drift that is slower than a batch.

    Parameters
    ----------
    before, after
        Each block's (bin, unit) counts of the same units, as from `sliding_counts`.

    Returns
    -------
    correlated : ndarray
        (unit, unit) p-values for no correlation in `before`.
    changed : ndarray
        (unit, unit) p-values for the same correlation in both.

    Raises
    ------
    NotEnoughData
        If a block has fewer than 60 bins.

    Examples
    --------
    >>> before, after = np.random.default_rng(0).poisson(3, (2, 500, 2))
    >>> after[:, 1] += after[:, 0]
    >>> correlated, changed = batch_tests(before, after)
    >>> bool(correlated[0, 1] < 0.01), bool(changed[0, 1] < 0.01)
    (False, True)
    """
    before = check.numbers("before", before, "bin, unit")
    after = check.numbers("after", after, "bin, unit")
    check.same_columns({"before": before, "after": after})
    size = min(len(before), len(after)) // _BATCHES
    if size <= MAX_LAG:
        raise NotEnoughData(f"each block needs {_BATCHES * (MAX_LAG + 1)} bins.")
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
    return above_zero(correlated), above_zero(changed)


def _at_every_lag(first: check.Array, second: check.Array, max_lag: int) -> Float64s:
    is_same = first is second
    a = _Centred(first)
    b = a if is_same else _Centred(second)
    r = np.empty((2 * max_lag + 1, first.shape[1], second.shape[1]))
    for lag in range(max_lag + 1):
        r[max_lag + lag] = _pearson(a, b, lag)
        if lag:
            r[max_lag - lag] = (r[max_lag + lag] if is_same else _pearson(b, a, lag)).T
    return r


def _over_batches(counts: Float32s, size: int) -> tuple[Float64s, Float64s, int]:
    """The mean correlation at each lag, its squared standard error, and the number of batches."""
    n = len(counts) // size
    total = squares = np.zeros(())
    for batch in np.split(counts[: n * size], n):
        r = np.nan_to_num(_at_every_lag(batch, batch, MAX_LAG))
        total = total + r
        squares = squares + r**2
    # Sparse units seldom coincide, so their batches can agree too well. The variance is never
    # taken below 1 / size, which is that of r between independent units.
    return total / n, np.maximum((squares - total**2 / n) / (n - 1), 1 / size) / n, n


class _Centred:
    """(bin, unit) counts less each unit's mean, with the sums that every lag shares."""

    def __init__(self, counts: check.Array) -> None:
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
    """(unit of a, unit of b) correlations, with `b` later by `lag` bins."""
    n = len(a.values) - lag
    a_sum, a_squares = a.sums_without(slice(n, None))
    b_sum, b_squares = b.sums_without(slice(lag))
    covariance = a.values[:n].T @ b.values[lag:] - np.outer(a_sum, b_sum) / n
    a_spread, b_spread = (
        np.sqrt(np.where(variation > 1e-9, variation, np.nan))
        for variation in (a_squares - a_sum**2 / n, b_squares - b_sum**2 / n)
    )
    return np.asarray(covariance / np.outer(a_spread, b_spread))
