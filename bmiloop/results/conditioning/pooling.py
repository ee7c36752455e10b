"""One p-value from the sessions' own."""

from collections.abc import Iterable

import numpy as np
from scipy import stats

from bmiloop.analysis.resampling import above_zero
from bmiloop.results.options import ALPHA

# A pooled test adds up any slight bias of the sessions' own, so it must pass the stricter level of
# one side of a 95% interval.
POOLED_ALPHA = ALPHA / 2
_MOST_Z = 3  # so that one wild session, as when a unit is lost, cannot carry a cohort


def pool_p(p: Iterable[float | None]) -> float:
    """Combine one-sided p-values by Stouffer's method. Unknown ones are left out."""
    values = np.array(list(p), float)
    z = np.clip(stats.norm.isf(values[np.isfinite(values)]), -_MOST_Z, _MOST_Z)
    return float(above_zero(stats.norm.sf(z.sum() / np.sqrt(len(z))))) if len(z) else np.nan
