"""The animal does not work for nothing: at a cap, in a fault, or after a manual reward."""

import numpy as np
import pytest

from bmiloop.geometry import along
from bmiloop.messages import (
    BlockStop,
    Delivery,
    Health,
    Overdue,
    Refusal,
    Restart,
    Reward,
    Samples,
    Tick,
    Trial,
    Yoke,
)
from support.bench import Bench, poisson_train
from support.reference import MS, S

NEURON = poisson_train(np.random.default_rng(0), 60, 0, 100)
CALIBRATION = [{"pulse_ms": 100, "volume_ml": 0.1}, {"pulse_ms": 200, "volume_ml": 0.3}]
ALWAYS = {"rewards_per_min": 40}


def until(bench, time_s, *messages):
    bench.feed(*messages)
    bench.feed_trains(time_s, NEURON)
    return bench


def paid(bench):
    return [(reward.time_ns / S, reward.cause) for reward in bench.all(Reward)]


@pytest.mark.parametrize("kind", ["bmi", "observation"])
@pytest.mark.parametrize(
    "limits", [{"max_count": 10}, {"max_volume_ml": 0.85, "calibration": CALIBRATION}]
)
def test_trials_stop_at_a_cap_with_an_alarm_and_the_block_ends_on_time(kind, limits):
    blocks = [{"kind": kind, "duration_s": 30}, {"kind": "rest"}]
    bench = until(Bench(reward=limits, blocks=blocks, observation=ALWAYS), 40)
    assert [trial.outcome for trial in bench.all(Trial)] == ["rewarded"] * 10
    assert bench.alarm_spans_s("cap") == [(13.9, None)]
    assert f"cap reached (reward.{next(iter(limits))})" in bench.engine.state().alarms[0].text
    assert (bench.all(Refusal), bench.times_s(BlockStop)) == ([], [30.4])


@pytest.mark.parametrize("limits", [{"max_count": 10}, {"max_volume_ml": 0.88}])
def test_an_alarm_comes_at_nine_tenths_of_a_cap(limits):
    bench = until(Bench(reward=limits | {"calibration": CALIBRATION}), 40)
    rewards_s, n = bench.times_s(Reward), 9 if "max_count" in limits else 10
    assert bench.alarm_spans_s("near cap") == [(rewards_s[n - 1], rewards_s[n])]


def test_at_a_cap_a_block_that_waits_for_trials_ends_and_an_extinction_runs():
    blocks = [{"kind": "bmi", "trials": 5}, {"kind": "bmi", "label": "x", "trials": 3}]
    blocks[1]["contingency"] = "extinction"
    bench = until(Bench(reward={"max_count": 2}, blocks=blocks), 20)
    assert [stop.reason for stop in bench.all(BlockStop)] == ["cap", "trials"]
    assert [trial.outcome for trial in bench.all(Trial)] == ["rewarded"] * 2 + ["withheld"] * 3


def test_a_manual_reward_that_reaches_the_cap_ends_the_open_trial():
    bench = until(Bench(threshold_hz=900, reward={"max_count": 1}), 1)
    bench.command("reward")
    assert [trial.outcome for trial in until(bench, 5).all(Trial)] == ["interrupted"]


@pytest.mark.parametrize("kind", ["bmi", "rest"])
def test_trials_and_the_block_s_clock_stand_still_during_a_fault(kind):
    bench = until(Bench(threshold_hz=900, blocks=[{"kind": kind, "duration_s": 10}]), 2)
    until(bench, 32, Health("recorder", "fault", "The disk is full."))
    assert not any(tick.trial for tick in bench.all(Tick) if tick.time_ns > 2 * S)
    until(bench, 50, Health("recorder", "ok"))
    assert bench.times_s(BlockStop) == [40.4]


@pytest.mark.parametrize("kind", ["bmi", "observation"])
def test_a_win_just_after_a_manual_reward_is_paid_as_soon_as_the_gate_allows(kind):
    bench = until(Bench(blocks=[{"kind": kind}], observation=ALWAYS), 1.65)
    bench.command("reward")
    bench.feed_trains(2, NEURON)
    bench.feed_trains(3, [])  # the trial is won, so the neuron may rest
    assert paid(bench) == [(0.4, kind), (1.65, "manual"), (2.7, kind)]
    trial = bench.all(Trial)[-1]
    assert (trial.reach_ns, trial.outcome, bench.all(Refusal)) == (1900 * MS, "rewarded", [])
    assert {tick.cursor for tick in bench.all(Tick) if 1.9 <= tick.time_ns / S <= 2.7} == {1}
    assert (bench.engine.state().rewards, bench.engine.state().manual_rewards) == (3, 1)


def test_the_cursor_of_a_won_observation_trial_stays_on_the_target_while_it_waits():
    bench = Bench(blocks=[{"kind": "observation"}], reward={"min_interval_ms": 60_000})
    bench.command("reward")
    cursors = [tick.cursor for tick in until(bench, 50).all(Tick)]
    assert set(cursors[cursors.index(1) :]) == {1}


def test_so_is_a_reach_even_if_the_hand_has_left():
    movement = {"hold_min_ms": 0, "hold_max_ms": 0, "target_hold_ms": 0, "min_grip_n": 0}
    bench = until(Bench(blocks=[{"kind": "movement"}], movement=movement), 0.4)
    bench.command("reward")

    def move(start_ms, stop_ms, position_mm):
        time_ns = np.arange(start_ms, stop_ms, 10) * MS
        data = np.tile(np.float32([*position_mm, 0]), len(time_ns))
        until(bench, stop_ms / 1000, Samples("source", "hand", time_ns, data))

    move(400, 500, (0, 0, 0))
    move(500, 600, along(bench.decisions[-2].direction, 48.5))
    move(600, 2000, (0, 0, 0))
    assert paid(bench) == [(0.4, "manual"), (1.4, "movement")]


def test_so_is_the_first_win_after_a_restart():
    bench = until(Bench(iti_ms=0), 5, Restart(1))
    assert paid(bench)[0] == (1.4, "bmi")


def test_a_yoked_session_gets_every_reward_whatever_the_operator_gives():
    bench = Bench(yoke="other", blocks=[{"kind": "bmi", "duration_s": 6}])
    until(bench, 1, Yoke(np.zeros(60), np.zeros(60, np.int32), np.int32([10, 21, 59])))
    bench.command("reward")
    assert paid(until(bench, 10)) == [(1, "manual"), (2, "yoked"), (3.1, "yoked"), (6.9, "yoked")]


def test_free_rewards_come_at_the_rate_that_is_asked():
    blocks = [{"kind": "bmi", "contingency": "degraded", "free_per_min": 30}]
    keys = {"blocks": blocks, "step_ms": 500, "veto": {"check_target": False}}
    bench, ungated = Bench(**keys), Bench(reward={"min_interval_ms": 0}, **keys)
    for each in (bench, ungated):
        each.feed_trains(3600, [])
    assert len(bench.all(Reward)) == pytest.approx(len(ungated.all(Reward)), abs=2)
    assert len(bench.all(Reward)) / 60 == pytest.approx(30, rel=0.05)
    assert (bench.all(Refusal), min(np.diff(bench.times_s(Reward)))) == ([], 1)


def pulse_of(bench, high_ms, output="reward", number=1):
    stages = ("sent", 7 * S), ("acknowledged", 7 * S + MS), ("ended", 7 * S + high_ms * MS)
    return bench.feed(*(Delivery(output, number, *stage) for stage in stages))


@pytest.mark.parametrize(
    ("high_ms", "volume_ml", "alarms"),
    [(10, 0.08, []), (82, 0.08, []), (150, 0.2, []), (500, 0.9, []), (600, 1.1, ["reward pulse"])],
)
def test_a_pulse_counts_at_its_real_length_and_is_an_alarm_beyond_the_limit(
    high_ms, volume_ml, alarms
):
    bench = until(Bench(reward={"calibration": CALIBRATION}), 1)
    pulse_of(bench, high_ms)
    pulse_of(bench, high_ms)  # a report that comes twice counts once
    assert bench.engine.state().volume_ml == pytest.approx(volume_ml)
    added_ml = sum(float(event.value) for event in bench.events("overrun"))
    assert (added_ml, until(bench, 60).alarms) == (pytest.approx(volume_ml - 0.08), alarms)


def test_an_overrun_can_reach_the_cap():
    bench = until(Bench(reward={"calibration": CALIBRATION, "max_volume_ml": 0.5}), 1)
    pulse_of(bench, 300)
    assert (len(until(bench, 10).all(Reward)), bench.alarms) == (1, ["cap"])


def test_a_long_stimulation_is_an_alarm_until_it_is_acknowledged_and_adds_no_volume():
    stimulation = {"on": "reward", "probability": 1, "pulse_ms": 50, "max_pulse_ms": 50}
    bench = until(Bench(stimulation=stimulation, reward={"calibration": CALIBRATION}), 2)
    pulse_of(bench, 70, "stimulation")
    assert bench.alarms == []  # a device cannot tell a length so exactly
    pulse_of(bench, 90, "stimulation", number=2)
    assert (bench.alarms, bench.engine.state().volume_ml) == (["stimulation pulse"], 0.16)
    assert {event.value for event in bench.events("overrun")} == {"0.0"}
    bench.command("acknowledge")
    assert bench.alarms == []


def test_a_yoked_reward_waits_for_data_that_are_on_time():
    bench = Bench(yoke="other")
    until(bench, 3, Yoke(np.zeros(60), np.zeros(60, np.int32), np.int32([1])), Overdue(2 * S))
    assert paid(bench) == [(2, "yoked")]


@pytest.mark.parametrize(("duration_s", "reason"), [(None, "cap"), (2, "time")])
def test_at_a_cap_a_yoked_block_ends_unless_it_has_a_length(duration_s, reason):
    blocks = [{"kind": "bmi", "duration_s": duration_s}]
    bench = Bench(yoke="other", reward={"max_count": 1}, blocks=blocks)
    until(bench, 3, Yoke(np.zeros(60), np.zeros(60, np.int32), np.int32([1])))
    assert [stop.reason for stop in bench.all(BlockStop)] == [reason]


def test_the_end_of_a_pulse_that_was_never_sent_or_is_long_past_counts_for_nothing():
    bench = until(Bench(iti_ms=0, reward={"min_interval_ms": 0}), 2)
    assert len(bench.all(Reward)) == 17
    assert pulse_of(bench, 300, number=1) == bench.feed(Delivery("reward", 3, "ended", S)) == []
    assert [event.value for event in pulse_of(bench, 83, number=2)] == ["0.0"]
    assert bench.engine.state().rewards == 17


def test_a_yoked_block_ends_on_time_if_the_cap_comes_while_a_reward_waits():
    blocks = [{"kind": "bmi", "duration_s": 2}]
    bench = Bench(yoke="other", reward={"max_count": 2}, blocks=blocks)
    until(bench, 1, Yoke(np.zeros(60), np.zeros(60, np.int32), np.int32([1, 2])))
    bench.command("set", "reward.max_count=1")
    assert until(bench, 5).times_s(BlockStop) == [2.9]
