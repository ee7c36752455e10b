"""The p-value of a test by shuffles, shifts or random models, and a floor for all others."""

import numpy as np
from numpy.typing import ArrayLike

from bmiloop.analysis import _checks as check
from bmiloop.arrays import Float64s

_LEAST_P = 1e-300


def share_as_large(value: float, null: Float64s) -> float:
    """Find the one-sided p-value of a statistic, from its values in resampled data.

    The real data count as one of the resamples, so p is never 0.

    Parameters
    ----------
    value
        The statistic of the real data.
    null
        The statistic of each resample, in the same unit.

    Returns
    -------
    float
        The share of all these values that are at least `value`. NaN if that is not finite.

    Examples
    --------
    >>> share_as_large(5, np.array([1, 2, 7]))
    0.5
    """
    null = check.numbers("null", null, "resample", nan_ok=True)
    return float((1 + np.sum(null >= value)) / (1 + len(null))) if np.isfinite(value) else np.nan


def above_zero(p: ArrayLike) -> Float64s:
    """Keep p-values from rounding to 0, which no test can give.

    Parameters
    ----------
    p
        One p-value, or an array of them. NaN stays NaN.

    Returns
    -------
    ndarray
        The same values, but at least 1e-300.

    Examples
    --------
    >>> above_zero([0, 0.2]).tolist()
    [1e-300, 0.2]
    """
    return np.asarray(np.maximum(check.within("p", p, 0, 1, nan_ok=True), _LEAST_P))
