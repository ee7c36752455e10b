from itertools import pairwise

import numpy as np
import pytest

from bmiloop.messages import Phase, Reward, Samples, Trial
from support.bench import Bench, spikes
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


@pytest.mark.parametrize(("step_mm", "has_onset"), [(1.125, False), (1.25, True)])
def test_the_onset_is_the_first_sample_at_40_mm_a_second(step_mm, has_onset):
    """Over the 31.25 ms between these samples, 1.25 mm is exactly that."""
    hand = Hand(Bench(blocks=[{"kind": "movement"}]))
    hand.stay_until("go")
    time_ns = hand.time_ns[-1] + 31_250_000
    hand.bench.feed(Samples("source", "hand", np.array([time_ns]), np.float32([step_mm, 0, 0, 2])))
    hand.bench.feed(spikes(time_ns + 1))
    hand.bench.command("pause")
    assert hand.bench.all(Trial)[0].onset_ns == (time_ns if has_onset else None)


def test_a_sample_that_comes_after_the_spikes_have_passed_it_is_judged_at_once():
    bench = Bench(blocks=[{"kind": "movement"}])
    bench.feed(spikes(450 * MS))
    late = Samples("source", "hand", np.array([420 * MS]), np.float32([0, 0, 0, 2]))
    assert bench.feed(late) == [Phase(420 * MS, 1, "hold", None)]


def test_a_hand_with_too_few_samples_to_show_its_speed_has_no_onset():
    quick = {"hold_min_ms": 0, "hold_max_ms": 0, "onset_mm_per_s": 0.5}
    hand = Hand(Bench(blocks=[{"kind": "movement"}], movement=quick))
    hand.bench.feed(spikes(410 * MS))
    rows = np.tile(np.float32([0, 0, 0, 2]), 5)
    hand.bench.feed(Samples("source", "hand", np.arange(400, 405) * MS, rows))
    hand.bench.command("pause")
    trial = hand.bench.all(Trial)[0]
    assert (trial.go_ns, trial.onset_ns) == (402 * MS, None)
