"""Whether the units that were correlated with the target followed it: the test of Figure 3B-C.

Units that drift together are correlated, so the units around any drifting unit seem to follow it.
Each other unit is therefore put in the target's place, as a placebo.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from bmiloop.analysis.resampling import above_zero
from bmiloop.arrays import Float64s

FEWEST_PLACEBOS = 5


@dataclass(frozen=True)
class Followers:
    """The rank-sum z of correlated against anticorrelated units, in the rewarded direction."""

    z: float
    placebos: int
    share_of_placebos_below: float  # ties count half
    p: float  # one-sided: the larger of the rank-sum test's and of the placebos' prediction bound


def compare_followers(
    index: Float64s, cc: Float64s, target: int, direction: int
) -> Followers | None:
    """Test the units' change indices, grouped by their (unit, unit) correlations before learning.

    Gives None if no direction was rewarded, a group is empty, or there are too few placebos.
    """
    z = direction * _rank_sum_z(index, cc)
    placebos = np.delete(z, target)
    placebos = placebos[np.isfinite(placebos)]
    n = len(placebos)
    if not direction or np.isnan(z[target]) or n < FEWEST_PLACEBOS or not np.ptp(placebos):
        return None
    t = (z[target] - placebos.mean()) / (placebos.std(ddof=1) * np.sqrt(1 + 1 / n))
    p = above_zero(max(stats.norm.sf(z[target]), stats.t.sf(t, n - 1)))
    below = stats.percentileofscore(placebos, z[target], kind="mean") / 100
    return Followers(z[target], n, float(below), float(p))


def _rank_sum_z(index: Float64s, cc: Float64s) -> Float64s:
    """Wilcoxon's statistic with each unit as the target. NaN where one of its groups is empty."""
    others = np.isfinite(index) & ~np.eye(len(index), dtype=bool)
    correlated, anticorrelated = others & (cc > 0), others & (cc < 0)
    n_a, n_b = correlated.sum(axis=1), anticorrelated.sum(axis=1)
    lead = ((correlated @ np.nan_to_num(np.sign(index[:, None] - index))) * anticorrelated).sum(1)
    return np.asarray(lead / np.sqrt(np.where(n_a * n_b, n_a * n_b * (n_a + n_b + 1) / 3, np.nan)))
