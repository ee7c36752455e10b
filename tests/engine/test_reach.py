from itertools import pairwise

import numpy as np
import pytest

from bmiloop.messages import Phase, Reward, Trial
from support.bench import Bench
from support.hand import ORIGIN, Hand
from support.reference import MS, S

AWAY = np.array([8.1, 0, 0])


@pytest.fixture
def hand():
    return Hand(Bench(blocks=[{"kind": "movement"}]))


def test_a_good_hand_is_rewarded_with_the_papers_timing(hand):
    trials = hand.perform(trials=25)
    assert [trial.outcome for trial in trials] == ["rewarded"] * 25
    assert [reward.time_ns for reward in hand.bench.all(Reward)] == [t.stop_ns for t in trials]
    holds_ms = [(t.target_ns - t.hold_ns) // MS for t in trials]
    holds_ms += [(t.go_ns - t.target_ns) // MS for t in trials]
    assert 800 <= min(holds_ms) < 880
    assert 1220 < max(holds_ms) <= 1300
    assert len({trial.direction for trial in trials}) >= 7
    for trial, following in pairwise(trials):
        # 97 mm/s from 200 ms after the go: past 40 mm/s over 30 ms on the second moving sample,
        # and within 8 mm of the target on the 42nd.
        assert trial.onset_ns - trial.go_ns == 220 * MS
        assert trial.reach_ns - trial.go_ns == 620 * MS
        assert trial.stop_ns - trial.reach_ns == 800 * MS
        assert 1500 * MS <= following.start_ns - trial.stop_ns < 1600 * MS


def test_the_target_is_hidden_until_the_first_hold_is_over(hand):
    hand.perform()
    shown = [(phase.name, phase.direction is not None) for phase in hand.bench.all(Phase)]
    assert shown == [
        ("origin", False), ("hold", False), ("target", True),
        ("go", True), ("target_hold", True), ("interval", False),
    ]  # fmt: skip


def wait_for(hand, phase):
    hand.reach() if phase == "target_hold" else hand.stay_until(phase)


def outcome_of(hand):
    hand.stay_until("interval")
    assert not hand.bench.all(Reward)
    return hand.bench.all(Trial)[0].outcome


@pytest.mark.parametrize(("position_mm", "grip_n"), [(AWAY, 2), (ORIGIN, 0.9)])
def test_a_trial_needs_the_origin_and_the_grip_to_start(hand, position_mm, grip_n):
    hand.position_mm, hand.grip_n = position_mm, grip_n
    assert outcome_of(hand) == "no_start"
    trial = hand.bench.all(Trial)[0]
    assert (trial.hold_ns, trial.stop_ns - trial.start_ns) == (None, 10 * S + 10 * MS)


@pytest.mark.parametrize(
    ("phase", "outcome"),
    [("hold", "left_origin"), ("target", "early_start"), ("go", "too_slow"),
     ("target_hold", "left_target")],
)  # fmt: skip
def test_being_in_the_wrong_place_fails_each_phase(hand, phase, outcome):
    wait_for(hand, phase)
    hand.position_mm = AWAY
    assert outcome_of(hand) == outcome


def test_another_target_does_not_count(hand):
    hand.stay_until("go")
    hand.move(hand.target_mm * [1, 1, -1], 300)
    assert outcome_of(hand) == "too_slow"


@pytest.mark.parametrize("phase", ["hold", "target", "go", "target_hold"])
def test_letting_go_fails_each_phase(hand, phase):
    wait_for(hand, phase)
    hand.grip_n = 0.9
    assert outcome_of(hand) == "grip_released"


@pytest.mark.parametrize("phase", ["hold", "target", "go", "target_hold"])
@pytest.mark.parametrize("fault", ["silence", "not a number"])
def test_a_lost_hand_earns_nothing(hand, phase, fault):
    wait_for(hand, phase)
    if fault == "silence":
        hand.bench.fire(0, until_s=hand.bench.engine.now_ns / S + 1)
    else:
        hand.position_mm = np.full(3, np.nan)
    assert outcome_of(hand) == "hand_lost"


def test_the_operator_can_end_a_trial(hand):
    hand.reach()
    hand.bench.command("pause")
    assert outcome_of(hand) == "paused"
