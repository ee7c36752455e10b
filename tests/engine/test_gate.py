from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bmiloop.messages import (
    Command,
    Gap,
    Health,
    Overdue,
    Refusal,
    Restart,
    Reward,
    Stimulation,
    Trial,
)
from support.bench import Bench, spikes
from support.reference import MS, S

CALIBRATION = [{"pulse_ms": 100, "volume_ml": 0.1}, {"pulse_ms": 300, "volume_ml": 0.5}]

LIMITS = st.fixed_dictionaries(
    {
        "pulse_ms": st.integers(1, 200),
        "max_pulse_ms": st.integers(200, 400),
        "min_interval_ms": st.integers(0, 1500),
        "max_count": st.integers(0, 25),
        "max_volume_ml": st.floats(0.05, 4),
        "calibration": st.just(CALIBRATION),
    }
)
PARTS = st.fixed_dictionaries(
    {
        "side": st.sampled_from(["above", "below", "band", "both"]),
        "contingency": st.sampled_from(
            ["normal", "extinction", "omission", "reversal", "degraded"]
        ),
        "hold_ms": st.sampled_from([0, 200]),
        "delay_ms": st.sampled_from([0, 250]),
        "probability": st.sampled_from([1, 0.5]),
        "on": st.sampled_from([None, "start", "reward", "crossing"]),
    }
)
ACTIONS = st.one_of(
    st.tuples(st.just("fire"), st.integers(-300, 2500)),
    st.tuples(st.just("reward"), st.integers(-5, 600).map(str) | st.just("")),
    st.tuples(st.sampled_from(["pause", "resume", "next", "start"]), st.just("")),
    st.tuples(st.just("threshold"), st.sampled_from(["0.001", "auto", "-1", "nan"])),
    st.tuples(st.just("health"), st.sampled_from(["ok", "alarm", "fault"])),
    st.tuples(st.sampled_from(["gap", "overdue"]), st.integers(0, 900)),
)


@settings(max_examples=100)
@given(
    limits=LIMITS, iti_ms=st.integers(0, 1500), actions=st.lists(ACTIONS, min_size=15), parts=PARTS
)
def test_no_sequence_of_inputs_breaks_a_limit(limits, iti_ms, actions, parts):
    blocks = [{"kind": kind, "label": f"b{n}"} for n, kind in enumerate(["bmi", "observation"] * 9)]
    for block in blocks[::2]:
        block |= {"contingency": parts["contingency"], "free_per_min": 200}
    delay_ms, side = (
        parts["delay_ms"],
        "above" if parts["contingency"] == "reversal" else parts["side"],
    )
    bench = Bench(
        units="ab",
        reward=limits | {"delay_ms": delay_ms, "probability": parts["probability"]},
        iti_ms=iti_ms,
        blocks=blocks,
        observation={"rewards_per_min": 40},
        ensemble={"up": "a", "down": "b"},
        rule={"side": side, "band_hz": 500, "limit_ms": 700, "hold_ms": parts["hold_ms"]},
        stimulation={
            "on": parts["on"],
            "crossing_hz": 30,
            "pulse_ms": 150,
            "max_duty": 0.2,
            "duty_window_s": 2,
        },
    )
    fault, gaps, overdue_ns = False, [], 0
    for action, value in actions:
        now_ns = bench.engine.now_ns
        if action == "fire":
            message = spikes(now_ns + value * MS, range(now_ns, now_ns + value * MS, 5 * MS))
        elif action == "health":
            message, fault = Health("device", value), value == "fault"
        elif action == "gap":
            gaps.append(message := Gap("source", now_ns - 50 * MS, now_ns + value * MS, "test"))
        elif action == "overdue":
            message = Overdue(overdue_ns := now_ns + value * MS)
        else:
            message = Command(action, value)
        for reward in (d for d in bench.feed(message) if isinstance(d, Reward)):
            assert not fault
            assert reward.cause == "manual" or reward.time_ns >= overdue_ns
            for gap in gaps if reward.cause == "bmi" else ():
                assert gap.stop_ns <= reward.time_ns - 400 * MS or gap.start_ns >= reward.time_ns
            assert reward.cause != "bmi" or parts["contingency"] not in ("extinction", "degraded")

    lit_ms = [t for pulse in bench.all(Stimulation) for t in pulse.time_ns // MS + np.arange(150)]
    assert len(set(lit_ms)) == len(lit_ms)
    assert all(
        later - earlier >= 2000 for earlier, later in zip(lit_ms, lit_ms[400:], strict=False)
    )

    rewards = bench.all(Reward)
    assert len(rewards) <= limits["max_count"]
    assert all(0 < reward.pulse_ms <= min(limits["max_pulse_ms"], 300) for reward in rewards)
    volume_ml = sum(max(r.pulse_ms * 0.001, r.pulse_ms * 0.002 - 0.1) for r in rewards)
    assert volume_ml <= limits["max_volume_ml"] + 1e-6
    for earlier, later in pairwise(rewards):
        assert later.time_ns - earlier.time_ns >= limits["min_interval_ms"] * MS
        assert later.time_ns - earlier.time_ns > earlier.pulse_ms * MS


@pytest.mark.parametrize(
    ("limits", "given_s", "refused"),
    [
        ({"max_count": 2}, [0.4, 1.9], []),
        ({"min_interval_ms": 3000}, [0.4, 3.4], ["too soon"] * 2),
        ({"pulse_ms": 100, "calibration": CALIBRATION, "max_volume_ml": 0.3}, [0.4, 1.9, 3.4], []),
    ],
)  # fmt: skip
def test_each_limit_lets_through_all_that_it_allows(limits, given_s, refused):
    bench = Bench(reward=limits)
    bench.fire(50, until_s=5)
    assert bench.times_s(Reward) == given_s
    assert [refusal.reason for refusal in bench.all(Refusal)] == refused
    assert len(bench.all(Trial)) == len(given_s) + len(refused)


def test_a_gap_withholds_reward_exactly_while_it_is_in_the_window():
    bench = Bench(iti_ms=0, reward={"min_interval_ms": 0})
    bench.feed(Gap("source", 1 * S, 1200 * MS, "lost"), Gap("hand", 0, 9 * S, "lost"))
    bench.fire(50, until_s=2)
    assert bench.times_s(Refusal) == [1.1, 1.2, 1.3, 1.4, 1.5]
    assert len(bench.all(Reward)) == 12


def test_a_fault_closes_the_gate_to_manual_rewards_until_it_clears():
    bench = Bench()
    bench.feed(Health("recorder", "fault"), Health("device", "alarm"))
    assert bench.command("reward").value == "recorder fault"
    bench.feed(Health("recorder", "ok"))
    assert bench.command("reward", "501").value == "pulse too long"
    assert bench.command("reward", "500").kind == "reward"
    assert [(r.cause, r.pulse_ms) for r in bench.all(Reward)] == [("manual", 500)]


def test_after_a_restart_one_reward_is_presumed_and_one_interval_is_waited_out():
    bench = Bench(iti_ms=100, reward={"max_count": 4})
    bench.fire(50, until_s=1)
    bench.feed(Restart(presumed=1))
    assert bench.command("reward").kind == "refused"
    bench.feed(Gap("source", S, 2 * S, "restart"), Overdue(3 * S))
    for until_s in (1.003, 2, 10):
        bench.fire(50, until_s)
    assert [(r.time_ns / S, r.number) for r in bench.all(Reward)] == [(0.4, 1), (4, 3), (5, 4)]


def test_outages_and_backlogs_do_not_use_up_a_block():
    bench = Bench(blocks=[{"kind": "bmi", "trials": 2, "duration_s": 20}])
    bench.feed(Gap("source", 0, 200 * S, "lost"), Overdue(210 * S))
    bench.fire(50, until_s=220)
    assert bench.times_s(Reward) == [210.6, 212.1]


def test_a_manual_reward_while_data_stall_keeps_the_interval_at_the_valve():
    bench = Bench()
    bench.fire(0, until_s=2)
    bench.feed(Command("reward", time_ns=4950 * MS), Overdue(4900 * MS))
    bench.fire(0, until_s=4.6)
    bench.fire(50, until_s=7)
    assert bench.times_s(Reward) == [4.95, 6.3]


def test_a_presumed_reward_counts_towards_the_volume_cap_at_the_longest_pulse():
    limits = {"pulse_ms": 100, "calibration": CALIBRATION, "max_volume_ml": 1.25}
    bench = Bench(reward=limits)
    bench.feed(Restart(presumed=2))
    bench.fire(50, until_s=10)
    assert [reward.volume_ml for reward in bench.all(Reward)] == [0.1, 0.1]
    assert bench.command("reward").value == "volume cap"
    assert (bench.engine.state().rewards, bench.engine.state().volume_ml) == (4, 1.2)


def test_a_manual_reward_does_not_rest_on_data_that_may_be_late():
    bench = Bench()
    bench.feed(Overdue(9 * S))
    assert bench.command("reward").kind == "reward"


def test_a_manual_reward_with_no_time_of_its_own_has_the_engine_s_even_before_zero():
    bench = Bench(start_ns=-5 * S)
    bench.command("reward")
    assert bench.times_s(Reward) == [-5]


def test_the_longest_pulse_is_the_calibration_s_last_point():
    bench = Bench(reward={"calibration": [*CALIBRATION, {"pulse_ms": 400, "volume_ml": 0.6}]})
    assert [bench.command("reward", ms).kind for ms in ("401", "400")] == ["refused", "reward"]
    assert [bench.command("reward", "1" * n).kind for n in (9, 10)] == ["refused", "rejected"]


def test_a_tick_at_the_very_start_of_an_outage_has_a_whole_window_and_is_paid():
    bench = Bench()
    bench.feed(Gap("source", 400 * MS, 9 * S, "lost"))
    bench.fire(50, until_s=1)
    assert bench.times_s(Reward) == [0.4]


def test_a_volume_is_rounded_to_whole_nanolitres():
    bench = Bench(reward={"pulse_ms": 1, "calibration": [{"pulse_ms": 3, "volume_ml": 1}]})
    bench.command("reward")
    assert bench.all(Reward)[0].volume_ml == 0.333333
