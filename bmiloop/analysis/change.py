"""How rates and correlations changed between two blocks, after Engelhard et al. (2019)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from bmiloop.arrays import Float64s


def change_index(before: ArrayLike, after: ArrayLike) -> Float64s:
    """(after - before) / (after + before): the paper's index, for rates and for correlations.

    It is NaN where the two differ in sign, or are both zero.

    >>> change_index([2, 0, -0.1], [6, 0, 0.3]).tolist()
    [0.5, nan, nan]
    """
    old, new = np.asarray(before, float), np.asarray(after, float)
    defined = (old * new >= 0) & (old + new != 0)
    return np.where(defined, (new - old) / np.where(defined, old + new, 1), np.nan)


def fisher_p(
    r_a: ArrayLike, n_a: ArrayLike, r_b: ArrayLike = 0, n_b: ArrayLike = np.inf
) -> Float64s:
    """The two-tailed z-test between correlations of `n` independent samples, or against 0."""
    z_a, z_b = (np.arctanh(np.clip(r, -0.999999, 0.999999)) for r in (r_a, r_b))
    variance = 1 / (np.asarray(n_a) - 3) + 1 / (np.asarray(n_b) - 3)
    return np.asarray(2 * stats.norm.sf(np.abs(z_a - z_b) / np.sqrt(variance)))


def finite_median(values: Float64s) -> float:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan


def signed_rank_p(values: ArrayLike) -> float:
    """Wilcoxon's two-sided test of a median of zero. NaNs are left out."""
    usable = (array := np.asarray(values, float))[np.isfinite(array) & (array != 0)]
    return float(stats.wilcoxon(usable).pvalue) if len(usable) else 1.0


class Mean(NamedTuple):
    mean: float
    sem: float
    n: int


def mean_by_sign(values: Float64s, correlation: Float64s) -> dict[str, Mean]:
    """The values of the units that are "correlated" and "anticorrelated". NaNs are left out."""
    means = {}
    for name, side in (("correlated", correlation > 0), ("anticorrelated", correlation < 0)):
        n = len(group := values[side & np.isfinite(values)])
        sem = float(stats.sem(group)) if n > 1 and np.ptp(group) else np.nan
        means[name] = Mean(float(group.mean()) if n else np.nan, sem, n)
    return means
