"""Did a rate change between two stretches of a session? Nothing here selects times by firing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.exposure import Spans, mean_rates
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_S

BATCHES = 8
_LEAST_NS = 16 * NS_PER_S


class RateChange(NamedTuple):
    """For each unit. The interval is of the ratio after / before, at 95%."""

    before_hz: Float64s
    after_hz: Float64s
    low: Float64s
    high: Float64s
    p: Float64s


def compare_rates(
    trains: Sequence[Int64s], before: tuple[int, int], after: tuple[int, int], missing: Spans = ()
) -> RateChange:
    """A t-test on the log of the ratio, with each stretch cut into eight equal batches.

    Batches that long are nearly independent, whatever a unit's bursts and fluctuations. A drift
    slower than a batch looks like a change: compare the unit with its neighbours for that.
    """
    means, logs, variances, counts = [], [], [], []
    for start_ns, stop_ns in (before, after):
        rates_hz = mean_rates(trains, batch_edges(start_ns, stop_ns), missing)
        if len(rates_hz := rates_hz[~np.isnan(rates_hz).any(axis=1)]) < 3:
            raise NotEnoughData("most of one of the two stretches to compare is missing.")
        duration_s = (stop_ns - start_ns) / NS_PER_S * len(rates_hz) / BATCHES
        mean_hz = rates_hz.mean(axis=0)
        # Half a spike keeps a silent unit finite, and no count is surer than a Poisson one.
        padded_hz = mean_hz + 0.5 / duration_s
        spread = rates_hz.var(axis=0, ddof=1) / len(rates_hz) / padded_hz**2
        variances.append(np.maximum(spread, 1 / (padded_hz * duration_s)))
        means.append(mean_hz)
        logs.append(np.log(padded_hz))
        counts.append(len(rates_hz))
    variance, change = variances[0] + variances[1], logs[1] - logs[0]
    freedom = min(counts) - 1  # fewer than Welch's, for batches that are not quite independent
    margin = stats.t.ppf(0.975, freedom) * np.sqrt(variance)
    p = 2 * stats.t.sf(np.abs(change) / np.sqrt(variance), freedom)
    return RateChange(means[0], means[1], np.exp(change - margin), np.exp(change + margin), p)


def batch_edges(start_ns: int, stop_ns: int) -> Int64s:
    if stop_ns - start_ns < _LEAST_NS:
        raise NotEnoughData("the baseline needs 16 s, and the BMI block 48 s.")
    return start_ns + (stop_ns - start_ns) // BATCHES * np.arange(BATCHES + 1)


def compare_means(before: Float64s, after: Float64s) -> tuple[float, float, float, float, float]:
    """For batches of a rate that has a sign: both means, their difference's interval, and its p."""
    old, new = before[np.isfinite(before)], after[np.isfinite(after)]
    if (freedom := min(len(old), len(new)) - 1) < 2:
        raise NotEnoughData("most of one of the two stretches to compare is missing.")
    change = new.mean() - old.mean()
    error = np.sqrt(old.var(ddof=1) / len(old) + new.var(ddof=1) / len(new)) + 1e-12
    low, high = stats.t.interval(0.95, freedom, change, error)
    return old.mean(), new.mean(), low, high, 2 * stats.t.sf(abs(change) / error, freedom)


def has_learned(change: RateChange, target: int, sign: int = 1) -> bool:
    """Our verdict: the whole interval is beyond 1, and beyond the other units' median ratio.

    The second part keeps a change of all units, as with arousal, from passing for learning.
    """
    common = common_ratio(change, target)
    return bool(
        change.low[target] > max(1, common) if sign > 0 else change.high[target] < min(1, common)
    )


def common_ratio(change: RateChange, target: int) -> float:
    """The median ratio of the other units that fire at 1 Hz or more; 1 if there are under five."""
    others = (np.arange(len(change.p)) != target) & (change.before_hz >= 1)
    ratios = change.after_hz[others] / change.before_hz[others]
    return float(np.median(ratios)) if len(ratios) >= 5 else 1.0
