"""The small tests, and the ways to correct and to combine p-values, that the analyses share."""

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from bmiloop.analysis.resampling import above_zero
from bmiloop.arrays import Float64s
from bmiloop.results.options import ALPHA

# A pooled test adds up any slight bias of the sessions' own, so it must pass the stricter level of
# one side of a 95% interval.
POOLED_ALPHA = ALPHA / 2
_MOST_Z = 3  # so that one wild session, as when a unit is lost, cannot carry a cohort


def bonferroni_p(p: float, n_tests: int) -> float:
    """Correct a p-value by Bonferroni's rule, so that more tests give no more false alarms."""
    return min(float(p) * n_tests, 1.0)


def fisher_combined_p(p: Sequence[float]) -> float:
    """Combine independent p-values by Fisher's method. NaN if there are none."""
    return float(above_zero(stats.combine_pvalues(p).pvalue)) if p else np.nan


def stouffer_combined_p(p: Iterable[float | None]) -> float:
    """Combine one-sided p-values by Stouffer's method. Unknown ones are left out."""
    values = np.array(list(p), float)
    z = np.clip(stats.norm.isf(values[np.isfinite(values)]), -_MOST_Z, _MOST_Z)
    return float(above_zero(stats.norm.sf(z.sum() / np.sqrt(len(z))))) if len(z) else np.nan


def rank_sum_p(
    first: ArrayLike, second: ArrayLike, alternative: Literal["two-sided", "greater"] = "two-sided"
) -> float:
    """Give the p of the Mann-Whitney rank-sum test. "greater" asks whether the first is larger."""
    return float(above_zero(stats.mannwhitneyu(first, second, alternative=alternative).pvalue))


def sign_p(values: Float64s) -> float:
    """Give the two-sided p of the sign test, which the paper uses. Zeros and NaNs are left out."""
    above, below = int((values > 0).sum()), int((values < 0).sum())
    return float(above_zero(stats.binomtest(above, above + below).pvalue)) if above + below else 1.0
