"""Did a rate change between two stretches of a session?

Whole stretches are compared. Segments chosen by the unit's own firing, such as those before its
rewards, would show a rise even if nothing was learned.

Real neurons also drift by tens of percent within an hour, so a change can be highly significant
and still owe nothing to conditioning. `placebo_test` is the control for that.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis import _checks as check
from bmiloop.analysis import _unchecked as unchecked
from bmiloop.analysis._placebo import against_placebos
from bmiloop.analysis.exposure import LEAST_RECORDED, Spans
from bmiloop.analysis.resampling import above_zero
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_S

BATCHES = 8
_LEAST_NS = 16 * NS_PER_S
_MOSTLY_MISSING = "most of one of the two stretches to compare is missing."


class RateChange(NamedTuple):
    """How each unit's rate changed. Every attribute has one value for each unit.

    Attributes
    ----------
    before_hz, after_hz
        The mean rate in each stretch, in Hz.
    low, high
        The 95% confidence interval of the ratio after / before.
    p
        The two-sided p-value for no change.
    """

    before_hz: Float64s
    after_hz: Float64s
    low: Float64s
    high: Float64s
    p: Float64s


def compare_rates(
    trains: Sequence[Int64s], before: tuple[int, int], after: tuple[int, int], missing: Spans = ()
) -> RateChange:
    """Test whether each unit's firing rate differs between two stretches of time.

    Each stretch is cut into eight equal batches, and the log of the ratio is given a t-test.
    Batches that long are nearly independent, whatever a unit's bursts and fluctuations. A drift
    slower than a batch looks like a change: see `placebo_test`.

    Parameters
    ----------
    trains
        One array for each unit, of its spike times in nanoseconds, sorted.
    before, after
        The (start, stop) of each stretch, in nanoseconds.
    missing
        The (start, stop) of each stretch in which spikes were lost, in nanoseconds. They may
        overlap.

    Returns
    -------
    RateChange
        Both rates, the interval of their ratio, and its p-value.

    Raises
    ------
    NotEnoughData
        If a stretch is shorter than 16 s, or most of it is missing.

    Examples
    --------
    >>> S = 10**9
    >>> train = np.r_[0 : 60 * S : S // 5, 60 * S : 120 * S : S // 20]
    >>> change = compare_rates([train], before=(0, 60 * S), after=(60 * S, 120 * S))
    >>> change.before_hz, change.after_hz, change.p < 0.001
    (array([5.]), array([20.]), array([ True]))
    """
    trains, gaps_ns = check.trains(trains), check.spans("missing", missing)
    spans_ns = {"before": check.span("before", before), "after": check.span("after", after)}
    check.same_time_unit(trains, spans_ns | {"missing": gaps_ns}, needs_ns=_LEAST_NS)

    means, logs, variances, counts = [], [], [], []
    for start_ns, stop_ns in (span_ns.tolist() for span_ns in spans_ns.values()):
        edges_ns = batch_edges(start_ns, stop_ns)
        rates_hz = unchecked.mean_rates(trains, edges_ns, gaps_ns, LEAST_RECORDED)
        is_recorded = ~np.isnan(rates_hz).any(axis=1)
        rates_hz = rates_hz[is_recorded]
        if len(rates_hz) < 3:
            raise NotEnoughData(_MOSTLY_MISSING)
        exposures_ns = unchecked.recorded_ns(edges_ns[:-1], edges_ns[1:], gaps_ns)
        shares = (exposures_ns / np.diff(edges_ns))[is_recorded]
        duration_s = (stop_ns - start_ns) / NS_PER_S * shares.sum() / BATCHES
        mean_hz = np.average(rates_hz, axis=0, weights=shares)
        # Half a spike is added, so that a silent unit has a finite logarithm.
        padded_hz = mean_hz + 0.5 / duration_s
        # Eight batches can agree by luck, so the variance is never taken below a Poisson count's.
        spread = rates_hz.var(axis=0, ddof=1) / len(rates_hz) / padded_hz**2
        variances.append(np.maximum(spread, 1 / (padded_hz * duration_s)))
        means.append(mean_hz)
        logs.append(np.log(padded_hz))
        counts.append(len(rates_hz))
    variance = variances[0] + variances[1]
    change = logs[1] - logs[0]
    freedom = min(counts) - 1  # fewer than Welch's, for batches that are not quite independent
    margin = stats.t.ppf(0.975, freedom) * np.sqrt(variance)
    p = above_zero(2 * stats.t.sf(np.abs(change) / np.sqrt(variance), freedom))
    return RateChange(means[0], means[1], np.exp(change - margin), np.exp(change + margin), p)


def batch_edges(start_ns: int, stop_ns: int) -> Int64s:
    """Cut a stretch of time into the eight equal batches that the tests of change use.

    Parameters
    ----------
    start_ns, stop_ns
        The ends of the stretch, in nanoseconds.

    Returns
    -------
    ndarray
        The nine edges, in nanoseconds.

    Raises
    ------
    NotEnoughData
        If the stretch is shorter than 16 s.

    Examples
    --------
    >>> (batch_edges(0, 16 * 10**9) // 10**9).tolist()
    [0, 2, 4, 6, 8, 10, 12, 14, 16]
    """
    span_ns = check.intervals(start_ns, stop_ns, axes="")
    check.same_time_unit([], {"start_ns to stop_ns": span_ns}, needs_ns=_LEAST_NS)
    start_ns, stop_ns = span_ns.tolist()
    if stop_ns - start_ns < _LEAST_NS:
        raise NotEnoughData("the baseline needs 16 s, and the BMI block 48 s.")
    return np.asarray(start_ns + (stop_ns - start_ns) // BATCHES * np.arange(BATCHES + 1))


def compare_means(before: Float64s, after: Float64s) -> tuple[float, float, float, float, float]:
    """Test whether a rate that can be negative differs between two sets of batches.

    The target of an ensemble is a difference of rates, for which the ratio of `compare_rates` has
    no meaning. This is a t-test on the difference.

    Parameters
    ----------
    before, after
        The mean of each batch, in Hz or any one unit. NaNs are left out.

    Returns
    -------
    before, after : float
        The mean of each set.
    low, high : float
        The 95% confidence interval of after - before.
    p : float
        The two-sided p-value for no change.

    Raises
    ------
    NotEnoughData
        If either set has fewer than three values.

    Examples
    --------
    >>> np.round(compare_means([-1, 0, 1], [9, 10, 11]), 2).tolist()
    [0.0, 10.0, 6.49, 13.51, 0.01]
    """
    before = check.numbers("before", before, "batch", nan_ok=True)
    after = check.numbers("after", after, "batch", nan_ok=True)
    old, new = before[np.isfinite(before)], after[np.isfinite(after)]
    if (freedom := min(len(old), len(new)) - 1) < 2:
        raise NotEnoughData(_MOSTLY_MISSING)
    change = new.mean() - old.mean()
    error = np.sqrt(old.var(ddof=1) / len(old) + new.var(ddof=1) / len(new)) + 1e-12
    low, high = stats.t.interval(0.95, freedom, change, error)
    p = float(above_zero(2 * stats.t.sf(abs(change) / error, freedom)))
    return old.mean(), new.mean(), low, high, p


class Placebo(NamedTuple):
    """The target's change beside that of the placebo targets.

    Changes are natural logarithms of after / before, and positive in the rewarded direction. The
    last three are NaN if there are fewer than five placebos.

    Attributes
    ----------
    n_units
        The number of placebo targets.
    change
        The target's. For an ensemble it is the members' mean, weighted by their rates.
    expected
        What the placebos predict for a target that only drifted.
    error
        The standard error of that prediction.
    p
        The one-sided p-value for no more than drift.
    """

    n_units: int
    change: float
    expected: float
    error: float
    p: float


def placebo_test(change: RateChange, signs: ArrayLike) -> Placebo:
    """Test whether the target changed as rewarded by more than the other units drifted.

    Each other unit is a placebo target: had the draw fallen on it, its drift would have been taken
    for learning. The placebos' log ratios give a prediction interval for one more unit, by
    Student's t. Slow and unsteady units drift more, so they count for less as placebos, and must
    change more as targets.

    The test holds if the target is like the other units, which a random draw ensures.

    Parameters
    ----------
    change
        From `compare_rates`, for the target and the other units together.
    signs
        For each unit: 1 if its rise was rewarded, -1 if its fall, and 0 if it is a placebo. NaN
        leaves it out.

    Returns
    -------
    Placebo
        The target's change, the placebos' prediction, and the p-value.

    Examples
    --------
    The first unit doubles its rate. So does the second, and the others change almost as much:

    >>> S = 10**9
    >>> gains = [2, 2, 0.6, 1.5, 0.8, 1.2, 0.5]
    >>> trains = [np.r_[0 : 60 * S : S // 9, 60 * S : 120 * S : int(S / 9 / g)] for g in gains]
    >>> change = compare_rates(trains, before=(0, 60 * S), after=(60 * S, 120 * S))
    >>> print(f"{change.p[0]:.5f} {placebo_test(change, [1, 0, 0, 0, 0, 0, 0]).p:.2f}")
    0.00000 0.15
    """
    check.of_type("change", change, RateChange, "compare_rates")
    signs = check.within("signs", signs, -1, 1, nan_ok=True)
    check.same_length("unit", {"change": change.p, "signs": np.atleast_1d(signs)})
    if not np.any(np.abs(signs) > 0):
        check.refuse("signs", "marks no unit as the target", "Give 1 or -1 for each of its units.")
    return Placebo(*against_placebos(*change[:4], signs))


def has_learned(change: RateChange, target: int, sign: int = 1) -> bool:
    """Tell whether the target's rate changed as rewarded, and by more than the other units' did.

    The whole interval of its ratio must lie beyond 1, and it must pass `placebo_test` at 5%. With
    fewer than five other units only the first can be asked, and drift can pass for learning.

    Parameters
    ----------
    change
        From `compare_rates`, for the target and the other units together.
    target
        The target's place among the units, from 0.
    sign
        1 if a rise was rewarded, and -1 if a fall.

    Returns
    -------
    bool
        The verdict.

    Examples
    --------
    >>> S = 10**9
    >>> train = np.r_[0 : 60 * S : S // 5, 60 * S : 120 * S : S // 20]
    >>> change = compare_rates([train], before=(0, 60 * S), after=(60 * S, 120 * S))
    >>> has_learned(change, 0), has_learned(change, 0, sign=-1)
    (True, False)
    """
    target = int(check.indices("target", target, len(change.p), "units", from_end=True))
    signs = np.zeros(len(change.p))
    signs[target] = 1 if sign > 0 else -1
    moved = change.low[target] > 1 if sign > 0 else change.high[target] < 1
    if not moved:
        return False
    drift_p = placebo_test(change, signs).p  # NaN with too few other units
    return bool(np.isnan(drift_p) or drift_p < 0.05)


def common_ratio(change: RateChange, target: int) -> float:
    """Find the change that the population shares: the median ratio of the units but the target.

    Parameters
    ----------
    change
        From `compare_rates`, for the target and the other units together.
    target
        The target's place among the units, from 0.

    Returns
    -------
    float
        The median of after / before over the other units that fired at 1 Hz or more before. It is 1
        if there are fewer than five of those.

    Examples
    --------
    >>> S = 10**9
    >>> doubles = np.r_[0 : 40 * S : S // 5, 40 * S : 80 * S : S // 10]
    >>> common_ratio(compare_rates([doubles] * 6, (0, 40 * S), (40 * S, 80 * S)), target=0)
    2.0
    """
    target = int(check.indices("target", target, len(change.p), "units", from_end=True))
    others = (np.arange(len(change.p)) != target) & (change.before_hz >= 1)
    ratios = change.after_hz[others] / change.before_hz[others]
    return float(np.median(ratios)) if len(ratios) >= 5 else 1.0
