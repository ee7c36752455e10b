"""The arithmetic of `learning.placebo_test`, which says what it is for."""

import numpy as np
from scipy import special

from bmiloop.analysis.resampling import above_zero
from bmiloop.arrays import Float64s

_FEWEST_PLACEBOS = 5
_LEAST_HZ = 0.1  # a unit that is slower in both stretches says nothing about drift
# With this many placebos, the rewarded side may reach one spread beyond the other. The allowance
# goes as the inverse square, since only a large population can show that one side is out of line.
_MANY_PLACEBOS = 70
# Real units jump up a little more often than down, so a rise must clear a slightly wider error.
_MARGIN_FOR_A_RISE = 1.03


def against_placebos(
    before_hz: Float64s, after_hz: Float64s, low: Float64s, high: Float64s, signs: Float64s
) -> tuple[int, float, float, float, float]:
    """The fields of a `Placebo`, from each unit's rates and the interval of their ratio."""
    is_member = np.abs(signs) > 0
    log_ratio = np.log(low * high) / 2
    width = np.log(high / low) / 2
    # Slow units, and those that are unsteady within a stretch, drift more between stretches. This
    # is in proportion to the variance of that drift; the power was fitted to real recordings.
    looseness = np.cbrt(width**2 * (1 / (before_hz + _LEAST_HZ) + 1 / (after_hz + _LEAST_HZ)))
    # An ensemble's rate is a sum, so its faster members count for more. Silent ones count alike.
    rates_hz = np.sqrt((before_hz + _LEAST_HZ) * (after_hz + _LEAST_HZ))[is_member]
    weights = signs[is_member] * rates_hz / rates_hz.sum()
    own = float(weights @ log_ratio[is_member])

    is_placebo = (signs == 0) & (np.maximum(before_hz, after_hz) >= _LEAST_HZ)
    if (n := int(is_placebo.sum())) < _FEWEST_PLACEBOS:
        return n, own, np.nan, np.nan, np.nan
    side = 1 if (weights > 0).any() else -1
    drift = side * _without_followers(side * log_ratio[is_placebo], looseness[is_placebo])
    precision = 1 / looseness[is_placebo]
    centre = np.average(drift, weights=precision)
    spread = precision @ (drift - centre) ** 2 / (n - 1)
    # Placebos can agree by luck, so a member is never taken as steadier than its own interval
    # shows. That reaches about 2.4 standard errors each way.
    variances = np.maximum(spread * looseness, (width / 2.4) ** 2)[is_member]
    error = np.sqrt(weights**2 @ variances + spread * weights.sum() ** 2 / precision.sum())
    error *= _MARGIN_FOR_A_RISE if side > 0 else 1
    expected = centre * weights.sum()
    p = special.stdtr(n - 1, (expected - own) / error)
    return n, own, float(expected), float(error), float(above_zero(p))


def _without_followers(changes: Float64s, looseness: Float64s) -> Float64s:
    """Pull in the positive side wherever it reaches much further than the negative side.

    Drift goes both ways alike. But some units learn along with the target (Engelhard et al. 2019),
    and in a large population they would pass for drift and hide the learning.
    """
    median, scale = np.median(changes), np.sqrt(looseness)
    scores = (changes - median) / scale
    order = np.argsort(scores)
    negative_spread = np.sqrt(2 * np.mean(np.minimum(scores, 0) ** 2))
    allowance = negative_spread * (_MANY_PLACEBOS / len(scores)) ** 2
    limits = np.empty_like(scores)
    limits[order] = np.abs(scores[order[::-1]]) + allowance
    return np.asarray(median + np.minimum(scores, limits) * scale)
