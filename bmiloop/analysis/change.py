"""How rates and correlations changed between two blocks, after Engelhard et al. (2019)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from bmiloop.analysis import _checks as check
from bmiloop.analysis.resampling import above_zero
from bmiloop.arrays import Float64s


def change_index(before: ArrayLike, after: ArrayLike) -> Float64s:
    """Find the paper's index of change, (after - before) / (after + before).

    Parameters
    ----------
    before, after
        Rates in Hz, or correlations: single values, or arrays of one shape.

    Returns
    -------
    ndarray
        Indices from -1 to 1. NaN where the two differ in sign, are both zero, or are unknown.

    Examples
    --------
    >>> change_index([2, 0, -0.1], [6, 0, 0.3]).tolist()
    [0.5, nan, nan]
    """
    old, new = check.paired({"before": before, "after": after})
    defined = (old * new >= 0) & (old + new != 0)
    return np.where(defined, (new - old) / np.where(defined, old + new, 1), np.nan)


def fisher_p(
    r_a: ArrayLike, n_a: ArrayLike, r_b: ArrayLike = 0, n_b: ArrayLike = np.inf
) -> Float64s:
    """Test whether two correlations differ, or one differs from 0, by Fisher's z-test.

    It takes the samples as independent, which overlapping bins are not: see `batch_tests`.

    Parameters
    ----------
    r_a, n_a
        Pearson's r, and the number of samples behind it. Either may be an array.
    r_b, n_b
        The same for the other correlation. By default it is exactly 0.

    Returns
    -------
    ndarray
        Two-sided p-values.

    Examples
    --------
    >>> float(fisher_p(0.5, 103, 0.3, 103).round(2))
    0.09
    """
    r_a = check.within("r_a", r_a, -1, 1, nan_ok=True)
    r_b = check.within("r_b", r_b, -1, 1, nan_ok=True)
    n_a = check.within("n_a", n_a, 3, np.inf, nan_ok=True)
    n_b = check.within("n_b", n_b, 3, np.inf, nan_ok=True)
    check.same_shape({"r_a": r_a, "n_a": n_a, "r_b": r_b, "n_b": n_b})
    z_a, z_b = (np.arctanh(np.clip(r, -0.999999, 0.999999)) for r in (r_a, r_b))
    variance = 1 / (np.asarray(n_a) - 3) + 1 / (np.asarray(n_b) - 3)
    return above_zero(2 * stats.norm.sf(np.abs(z_a - z_b) / np.sqrt(variance)))


def finite_median(values: Float64s) -> float:
    """Find the median of the values that are known, without a warning if none is.

    Parameters
    ----------
    values
        Numbers in any one unit. NaNs are left out.

    Returns
    -------
    float
        The median, or NaN if no value is finite.

    Examples
    --------
    >>> finite_median(np.array([1, np.nan, 3]))
    2.0
    """
    values = check.numbers("values", values, nan_ok=True)
    return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan


def signed_rank_p(values: ArrayLike) -> float:
    """Test whether values have a median of zero, by Wilcoxon's signed-rank test.

    Parameters
    ----------
    values
        Numbers in any one unit, such as an index for each session. Zeros and NaNs are left out.

    Returns
    -------
    float
        The two-sided p-value, which is 1 if no value is left.

    Examples
    --------
    >>> signed_rank_p([1, 2, 3, 4, 5, 6])
    0.03125
    """
    array = check.numbers("values", values, nan_ok=True).astype(float)
    usable = array[np.isfinite(array) & (array != 0)]
    return float(above_zero(stats.wilcoxon(usable).pvalue)) if len(usable) else 1.0


class Mean(NamedTuple):
    """The mean of a group of values.

    Attributes
    ----------
    mean
        NaN for an empty group.
    sem
        The standard error of the mean. NaN unless there are two different values.
    n
        The number of values.
    """

    mean: float
    sem: float
    n: int


def mean_by_sign(values: Float64s, correlation: Float64s) -> dict[str, Mean]:
    """Average a measure over the units that correlate with the target, and over the opposite ones.

    Parameters
    ----------
    values
        One value for each unit, such as its `change_index`. NaNs are left out.
    correlation
        Each unit's correlation with the target. Units at 0 or NaN are in neither group.

    Returns
    -------
    dict
        The `Mean` of the "correlated" units and that of the "anticorrelated" ones.

    Examples
    --------
    >>> mean_by_sign(np.array([1, 3, 9]), np.array([0.2, 0.1, -0.3]))["correlated"]
    Mean(mean=2.0, sem=1.0, n=2)
    """
    values = check.numbers("values", values, nan_ok=True)
    correlation = check.numbers("correlation", correlation, nan_ok=True)
    check.same_shape({"values": values, "correlation": correlation})
    means = {}
    for name, side in (("correlated", correlation > 0), ("anticorrelated", correlation < 0)):
        group = values[side & np.isfinite(values)]
        n = len(group)
        sem = float(stats.sem(group)) if n > 1 and np.ptp(group) else np.nan
        means[name] = Mean(float(group.mean()) if n else np.nan, sem, n)
    return means
