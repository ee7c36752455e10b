"""Intervals too short for one neuron, which show that a unit has another's spikes in it."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from bmiloop.analysis.resampling import above_zero
from bmiloop.arrays import Int64s
from bmiloop.clock import NS_PER_MS
from bmiloop.engine.candidates import REFRACTORY_NS

# A neuron that learns fires in bouts, in which chance gives more short intervals than its mean rate
# would. So the rate is taken over this time after each spike.
NEARBY_NS = 50 * NS_PER_MS
_COARSEST_NS = NS_PER_MS
_ALPHA = 0.01
_LEAST_COUNT = 5
# As shares of chance. A unit in which a share c of the spikes are another's has about 2c.
_NEGLIGIBLE, _MIXED = 0.1, 0.5


class Violations(NamedTuple):
    """A unit's intervals in one stretch of time."""

    intervals: int
    too_short: int
    by_chance: float  # how many would be, if it had no refractory period

    @property
    def shares(self) -> tuple[float, float]:
        """`too_short` and `by_chance` as shares of the intervals; NaN if there are none."""
        n_intervals = self.intervals or np.nan
        return self.too_short / n_intervals, self.by_chance / n_intervals

    @property
    def is_mixed(self) -> bool:
        """Whether there are too many for the unit to be mostly one neuron."""
        return self.too_short >= max(_LEAST_COUNT, _MIXED * self.by_chance)


def is_finely_timed(train_ns: Int64s) -> bool:
    """Whether short intervals can be seen in it. Times that were rounded or binned hide them."""
    return bool(np.gcd.reduce(np.diff(train_ns)) <= _COARSEST_NS)


def count_violations(train_ns: Int64s) -> Violations:
    """Count the short intervals of a sorted train, and those that chance would give."""
    if len(train_ns) < 2:
        return Violations(0, 0, 0.0)
    first, last = (np.searchsorted(train_ns, train_ns + ns) for ns in (REFRACTORY_NS, NEARBY_NS))
    per_limit = np.mean(last - first) * REFRACTORY_NS / (NEARBY_NS - REFRACTORY_NS)
    intervals_ns = np.diff(train_ns)
    too_short = int(np.count_nonzero(intervals_ns < REFRACTORY_NS))
    return Violations(
        len(intervals_ns), too_short, -len(intervals_ns) * float(np.expm1(-per_limit))
    )


def rise_p(before: Violations, after: Violations) -> float:
    """The one-sided p-value for a rise in violations beyond that in what chance gives."""
    if not (before.by_chance and after.by_chance):
        return np.nan
    share = after.by_chance / (before.by_chance + after.by_chance)
    total = before.too_short + after.too_short
    return float(above_zero(stats.binom.sf(after.too_short - 1, total, share)))


def have_risen(before: Violations, after: Violations) -> bool:
    """Whether violations rose surely, and to a level that matters."""
    return rise_p(before, after) < _ALPHA and after.too_short >= _NEGLIGIBLE * after.by_chance
