"""What is averaged around rewards, block by block, and the test of whether the hand moved."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from bmiloop.messages import ACCELERATION
from bmiloop.report.conditioning.hand import describe_hand
from bmiloop.results.conditioning.around_reward import align_to_rewards
from bmiloop.results.conditioning.hand import hand_claims, measure_hand
from bmiloop.results.conditioning.reward_groups import group_rewards
from bmiloop.session.contents import Signal
from real_neurons.shams import as_dataset, cut_blocks, sham_trials
from support.reference import MS, S


def session_of(*plan, seed=0):
    """One unit, which fires every 50 ms in the first block and twice as fast from then on."""
    blocks = cut_blocks(*plan)
    first, last = blocks[0].stop_ns, blocks[-1].stop_ns
    train = np.r_[0 : first : 50 * MS, first : last + S : 25 * MS].astype(np.int64)
    trials = sham_trials(blocks, np.random.default_rng(seed))
    return as_dataset({"a": train}, blocks, trials, {"a": 1})


def with_accelerometer(seed, minutes=(3, 9), drift=0.0, bmi_gain=1.0, before_reward_gain=1.0):
    """A hand that fidgets now and then, and whose restlessness wanders and grows by `drift`."""
    rng = np.random.default_rng([seed, 1])
    data = session_of(("watch", "observation", minutes[0]), ("bmi", "bmi", minutes[1]), seed=seed)
    time_ns = np.arange(0, data.stop_ns, 20 * MS)
    n = len(time_ns)
    fidgets = gaussian_filter1d(100.0 * (rng.random(n) < 1 / 1000), 5)
    wander = np.linspace(0, 1, n) + rng.normal(size=n).cumsum() / np.sqrt(n)
    size_g = 0.002 * (1 + fidgets) * np.exp(drift * wander)
    size_g[time_ns >= data.blocks[1].start_ns] *= bmi_gain
    for trial in data.rewarded(data.blocks[1]):
        rows = np.searchsorted(time_ns, [trial.reward_ns - 600 * MS, trial.reward_ns])
        size_g[slice(*rows)] *= before_reward_gain
    signal = Signal(time_ns, np.float32(size_g[:, None] * rng.normal(size=(n, 3))))
    return replace(data, session=SimpleNamespace(signals={ACCELERATION: signal}))


def hand_moved(data):
    return hand_claims(measure_hand(data))["hand_moved"]


@pytest.mark.parametrize(
    ("labels", "names"),
    [(("early", "late"), ["early", "late"]), (("movement", "late"), ["movement #1", "late"])],
)
def test_the_movement_blocks_are_drawn_apart_and_their_pooled_key_stays(labels, names):
    data = session_of((labels[0], "movement", 1), ("bmi", "bmi", 1), (labels[1], "movement", 1))
    found = align_to_rewards(data)
    assert [each.group for each in found.histograms if each.is_drawn] == [names[0], "bmi", names[1]]
    early, late, pooled = (found.rates_hz[f"a {name}"][:40].mean() for name in [*names, "movement"])
    assert (early, late, pooled) == pytest.approx((20, 40, 30), rel=0.05)


def test_many_blocks_are_drawn_in_runs_that_hold_each_trial_once():
    turns = [(f"{kind}{n}", kind, 0.5) for n in range(12) for kind in ("rest", "bmi")]
    data = session_of(("before", "movement", 1), *turns, ("after", "movement", 1))
    groups = group_rewards(data)
    drawn = {name: group for name, group in groups.items() if group.is_drawn}
    assert list(drawn) == ["before", "bmi0 to bmi5", "bmi6 to bmi11", "after"]
    assert [trial for group in drawn.values() for trial in group.trials] == data.trials
    assert {"bmi", "movement", "bmi7"} < groups.keys()


@pytest.mark.parametrize(
    ("planted", "words"),
    [
        ({}, "No extra movement"),
        ({"before_reward_gain": 2}, "moved more before BMI rewards than"),
        ({"bmi_gain": 3}, "than before observation rewards"),
    ],
)
def test_a_hand_that_moves_for_rewards_or_throughout_bmi_is_found(planted, words):
    hand = measure_hand(with_accelerometer(0, **planted))
    claims = hand_claims(hand)
    assert claims == {"hand_moved": bool(planted)}
    assert words in describe_hand(claims, hand)[0]


def test_too_few_rewards_cannot_tell_and_nor_can_a_stuck_sensor():
    hand = measure_hand(with_accelerometer(0, minutes=(0.5, 0.5)))
    assert describe_hand(hand_claims(hand), hand)[0].startswith("We cannot tell")
    data = with_accelerometer(0, minutes=(1, 1))
    data.session.signals[ACCELERATION][1][:] = 1
    assert hand_moved(data) is None


@pytest.mark.long
@pytest.mark.parametrize("minutes", [(1, 3.3), (5, 15)])
def test_a_restless_hand_that_ignores_rewards_is_seldom_said_to_have_moved(minutes):
    for drift in (0, 1):
        hands = [measure_hand(with_accelerometer(seed, minutes, drift)) for seed in range(200)]
        alarms = np.mean([hand_claims(hand)["hand_moved"] for hand in hands])
        intervals = [hand.tests.against["other_times"].interval_g_per_s for hand in hands]
        covered = np.mean([low < 0 < high for low, high in intervals])
        print(minutes, drift, alarms, covered)
        assert alarms <= 0.05
        assert covered >= 0.9
