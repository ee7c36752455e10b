"""Whether the hand moved to earn the BMI block's rewards, by its accelerometer."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.jerk import jerk_around
from bmiloop.analysis.resampling import above_zero
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.messages import ACCELERATION
from bmiloop.results.conditioning.blocks import SEGMENT_NS
from bmiloop.results.conditioning.jerk import Jerk, measure_jerk
from bmiloop.results.conditioning.reward_groups import group_rewards
from bmiloop.results.conditioning.step import FEWEST_BATCHES, MOST_BATCHES, measure_step
from bmiloop.results.dataset import Dataset
from bmiloop.results.numbers import Claims, Detail
from bmiloop.results.options import ALPHA
from bmiloop.results.parts import Skipped, attempt
from bmiloop.results.significance import bonferroni_p

_SAMPLE_NS = 10 * NS_PER_MS
_DRINKING_NS = NS_PER_S  # after a reward, when movement is expected
_LEAST_VARIANCE = 1e-12  # in (g/s)², so that batches that agree exactly give no 0 / 0


@dataclass(frozen=True)
class ExcessJerk:
    """How much more jerk there was in the 800 ms before BMI rewards than at some other time."""

    difference_g_per_s: float
    interval_g_per_s: tuple[float, float]  # at 95%
    p: float  # that there was no more


@dataclass(frozen=True)
class HandTests:
    """The tests of the jerk before BMI rewards."""

    against: dict[str, ExcessJerk]  # "other_times" in BMI blocks, and "observation" rewards
    p: float  # that it was no larger in either, by Bonferroni's correction


@dataclass(frozen=True)
class Hand:
    """The jerk around rewards, and its tests."""

    jerk: Detail[dict[str, Jerk]]
    tests: HandTests | Skipped


def measure_hand(data: Dataset) -> Hand:
    """Measure the jerk around rewards, and test whether the hand moved before those of BMI."""
    return Hand(measure_jerk(data), attempt(_compare_jerk, data))


def hand_claims(hand: Hand | None) -> Claims:
    """Give the claim on the hand. False does not show that it was still: see the intervals."""
    if hand is None or isinstance(hand.tests, Skipped):
        return {"hand_moved": None}
    return {"hand_moved": bool(hand.tests.p < ALPHA)}


def _compare_jerk(data: Dataset) -> HandTests:
    against = {}
    bmi_ns, bmi_jerk = _before_rewards(data, "bmi")
    if len(bmi_jerk) and not bmi_jerk.any():
        raise NotEnoughData("the accelerometer's values never change before BMI rewards.")
    watched_ns, watched_jerk = _before_rewards(data, "observation")
    if len(bmi_ns) >= FEWEST_BATCHES and (excess := _against_other_times(data, bmi_ns, bmi_jerk)):
        against["other_times"] = excess
    if (fewest := min(len(bmi_ns), len(watched_ns))) >= FEWEST_BATCHES:
        size = fewest // FEWEST_BATCHES
        old, new = _batch(watched_ns, watched_jerk, size), _batch(bmi_ns, bmi_jerk, size)
        times, jerk = np.vstack([old, new]).T
        step = measure_step(jerk[:, None], times, np.arange(len(jerk)) >= len(old), _LEAST_VARIANCE)
        difference, margin, _, _, p = (float(values[0]) for values in step)
        interval = difference - margin, difference + margin
        against["observation"] = ExcessJerk(difference, interval, p if difference > 0 else 1.0)
    if not against:
        raise NotEnoughData(
            f"the test needs {FEWEST_BATCHES} BMI rewards with accelerometer samples before them, "
            "and samples between rewards."
        )
    return HandTests(against, bonferroni_p(min(each.p for each in against.values()), len(against)))


def _before_rewards(data: Dataset, kind: str) -> tuple[Int64s, Float64s]:
    """The rewards of one kind of block that have samples, and the mean jerk before each."""
    group = group_rewards(data).get(kind)
    rewards_ns = np.array(group.rewards_ns if group and group.kind == kind else [], np.int64)
    signal = data.require_session().signals[ACCELERATION]
    jerk = jerk_around(*signal, rewards_ns, np.arange(-SEGMENT_NS, 0, _SAMPLE_NS)).mean(axis=1)
    return rewards_ns[np.isfinite(jerk)], jerk[np.isfinite(jerk)]


def _against_other_times(data: Dataset, rewards_ns: Int64s, jerk: Float64s) -> ExcessJerk | None:
    """Set each batch of rewards against the time between them, which shares any drift."""
    session = data.require_session()
    times_ns = np.concatenate([np.arange(*b.span_ns, _SAMPLE_NS) for b in data.blocks_of("bmi")])
    all_ns = np.sort(group_rewards(data)["bmi"].rewards_ns)
    earlier, later = np.searchsorted(all_ns, [times_ns - _DRINKING_NS, times_ns + SEGMENT_NS])
    times_ns = times_ns[earlier == later]  # no reward is near
    between = jerk_around(*session.signals[ACCELERATION], times_ns, [0])[:, 0]
    differences = []
    start_ns = data.start_ns
    for batch in np.array_split(np.arange(len(rewards_ns)), FEWEST_BATCHES):
        stop_ns = rewards_ns[batch[-1]]
        others = between[(start_ns <= times_ns) & (times_ns < stop_ns) & np.isfinite(between)]
        if len(others):
            differences.append(jerk[batch].mean() - others.mean())
        start_ns = stop_ns
    if (n := len(differences)) < FEWEST_BATCHES // 2:
        return None
    mean = float(np.mean(differences))
    # Twitches are rare, and if the rewards miss them all, the batches agree too well. So a reward's
    # 800 ms are taken to vary at least as much as any others.
    known = between[np.isfinite(between)]
    windows = np.array_split(known, max(len(known) * _SAMPLE_NS // SEGMENT_NS, 1))
    least = np.var([window.mean() for window in windows]) / len(jerk)
    error = np.sqrt(max(float(np.var(differences, ddof=1) / n), float(least), _LEAST_VARIANCE))
    margin = stats.t.ppf(0.975, n - 1) * error
    p = float(above_zero(stats.t.sf(mean / error, n - 1)))
    return ExcessJerk(mean, (mean - margin, mean + margin), p)


def _batch(times_ns: Int64s, jerk: Float64s, size: int) -> Float64s:
    """The mean time and the mean jerk of each batch of about `size` rewards."""
    batches = np.array_split(
        np.column_stack([times_ns, jerk]), min(len(jerk) // size, MOST_BATCHES)
    )
    return np.array([batch.mean(axis=0) for batch in batches])
