"""Settings that change while a session runs, by the operator or by a block."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from bmiloop.messages import BlockStart, OtherFluid, Restart, Reward, Setting, Tick, Trial
from bmiloop.protocol.keys import LIVE_KEYS, TARGET_KEYS
from support.bench import Bench, protocol
from support.reference import MS, S

CALIBRATION = [{"pulse_ms": 100, "volume_ml": 0.1}, {"pulse_ms": 300, "volume_ml": 0.5}]


def changes(bench):
    return [(each.key, json.loads(each.value), each.cause) for each in bench.all(Setting)]


def test_a_change_holds_from_the_next_decision_on():
    bench = Bench()
    bench.fire(50, until_s=1)
    answer = bench.command("set", "reward.pulse_ms=30 rule.hold_ms = 200 iti_ms=1000")
    assert "reward.pulse_ms is now 30 (it was 80)." in answer.text
    bench.fire(50, until_s=3)
    assert [(r.time_ns / S, r.pulse_ms) for r in bench.all(Reward)] == [
        (0.4, 80),
        (1.6, 30),
        (2.8, 30),
    ]


@pytest.mark.parametrize(
    ("argument", "reason"),
    [
        ("iti_ms=900 step_ms=50", "step_ms cannot change in a running session: the sources"),
        ("rule.side=below", "Plan a block with a reversal"),
        ("blocks.bmi.kind=rest", "of a block, only duration_s"),
        ("blocks.other.trials=3", "no block is labelled other"),
        ("reward.pulse=60", "Did you mean reward.pulse_ms?"),
        ("iti_ms=900 reward.pulse_ms=600", "pulse_ms (600) is above max_pulse_ms (500)"),
        ("reward.max_pulse_ms=600", "cannot rise above 500"),
        ("reward.volume_ml=0.1", "needs a calibration"),
        ("iti_ms=900 threshold_hz=-1", "is no threshold"),
        ("iti_ms=900 target=z", "not one of the source's units"),
        ("iti_ms=900 target=random", "No sorted unit"),
        ("ensemble.up=a", "began without one"),
        ("iti_ms", "Write KEY=VALUE"),
        ("'iti_ms=3", "A quote is not closed"),
    ],
)
def test_a_bad_change_is_refused_whole_with_its_reason(argument, reason):
    bench = Bench()
    before = bench.engine.protocol, bench.engine.state()
    answer = bench.command("set", argument)
    assert (answer.kind, bench.engine.protocol, bench.engine.state()) == ("rejected", *before)
    assert reason in answer.text


def test_a_size_in_ml_and_one_in_ms_replace_each_other():
    bench = Bench(reward={"calibration": CALIBRATION, "min_interval_ms": 0})
    for second, change in enumerate(["volume_ml=0.3", "pulse_ms=50", "volume_ml=0.5"], start=1):
        bench.command("set", f"reward.{change}")
        bench.fire(0, until_s=second)
        bench.command("reward")
    assert [(r.pulse_ms, r.volume_ml) for r in bench.all(Reward)] == [
        (200, 0.3),
        (50, 0.05),
        (300, 0.5),
    ]


def test_the_daily_cap_counts_other_fluid_and_raising_it_starts_the_trials_again():
    bench = Bench(reward={"calibration": CALIBRATION, "pulse_ms": 100, "max_daily_ml": 5})
    bench.feed(OtherFluid(4.75))
    bench.fire(50, until_s=8)
    assert (len(bench.all(Reward)), bench.alarms[-1:], bench.engine.state().daily_ml) == (
        2,
        ["cap"],
        4.95,
    )
    assert bench.command("reward").value == "daily cap"
    bench.command("set", "reward.max_daily_ml=5.1")
    bench.fire(50, until_s=16)
    assert len(bench.all(Reward)) == 3


@pytest.mark.parametrize(
    ("cap", "words"), [("max_daily_ml", "day's fluid"), ("max_volume_ml", "session's rewards")]
)
def test_the_alarm_near_a_cap_says_which_it_is(cap, words):
    bench = Bench(reward={"calibration": CALIBRATION, "pulse_ms": 10, cap: 0.53})
    bench.feed(OtherFluid(0))
    bench.command("reward", "300")
    assert f"90% of the {words}" in bench.engine.state().alarms[0].text


def test_a_block_s_own_values_end_with_it_and_so_does_a_change_to_one_of_them():
    own = {"reward": {"pulse_ms": 200}, "threshold_hz": 45}
    blocks = [{"label": x, "kind": "bmi", "duration_s": 3} for x in "ABC"]
    bench = Bench(blocks=[blocks[0], blocks[1] | {"set": own}, blocks[2]], iti_ms=1000)
    bench.fire(50, until_s=4)
    assert "other blocks keep theirs" in bench.command("set", "reward.pulse_ms=150").text
    bench.command("set", "reward.max_count=99")
    bench.fire(50, until_s=9)
    sizes = {(r.block, r.pulse_ms) for r in bench.all(Reward)}
    assert sizes == {("A", 80), ("B", 200), ("B", 150), ("C", 80)}
    assert {(t.block, t.threshold_hz) for t in bench.all(Tick)} == {("A", 25), ("B", 45), ("C", 25)}
    assert [cause for *_, cause in changes(bench)] == ["block", "operator", "operator", "block"]
    assert bench.engine.protocol.reward.max_count == 99


def test_a_block_s_own_target_gives_way_to_the_session_s_with_the_operator_s_threshold():
    blocks = [{"label": x, "kind": "bmi", "duration_s": 1} for x in "ABC"]
    blocks[1]["set"] = {"target": "b"}
    bench = Bench("ab", blocks=blocks)
    bench.command("threshold", "70")
    bench.feed_trains(3.3, range(0, 4 * S, 100 * MS), range(0, 4 * S, 200 * MS))
    seen = {(t.block, t.rate_hz, t.threshold_hz) for t in bench.all(Tick)}
    assert seen == {("A", 10, 70), ("B", 5, 25), ("C", 10, 70)}
    assert [event.value for event in bench.events("target")] == ["a", "b", "a"]
    assert [event.text for event in bench.events("target")[1:]] == [
        "Target b (the block's own).",
        "Target a (the session's own).",
    ]
    assert [event.text for event in bench.events("threshold")[1:]] == [
        "Threshold 25 Hz (the block's own).",
        "Threshold 70 Hz (the session's own).",
    ]


def test_the_operator_s_target_outlasts_a_block_s_own_and_is_announced_only_when_it_returns():
    blocks = [{"label": x, "kind": "bmi", "duration_s": 1} for x in "ABCD"]
    blocks[1]["set"] = {"target": "b"}
    bench = Bench("abc", target="random", blocks=blocks, draw={"min_hz": 900, "max_hz": 999})
    bench.command("target", "c")
    bench.fire(0, until_s=4)
    assert [event.value for event in bench.events("target")] == ["c", "b", "c"]


def test_the_session_s_threshold_takes_up_what_changed_while_a_block_had_its_own():
    blocks = [{"label": x, "kind": "bmi", "duration_s": 1} for x in "ABC"]
    blocks[1]["set"] = {"threshold_hz": 90}
    bench = Bench(blocks=blocks, rule={"side": "band", "band_hz": 5})
    bench.fire(50, until_s=2)
    bench.command("set", "rule.band_hz=30")
    bench.fire(50, until_s=3)
    assert [reward.block for reward in bench.all(Reward)] == ["C"]


@pytest.mark.parametrize(
    ("own", "reason"),
    [
        ({"reward.max_count": 9}, "holds for the whole session"),
        ({"window_ms": 200}, "could not be compared"),
        ({"reward": {"pulse_ms": 900}}, "above max_pulse_ms"),
        ({"iti": 5}, "unknown key iti"),
    ],
)
def test_a_block_s_own_values_are_checked_before_the_start(own, reason):
    with pytest.raises(ValidationError, match=reason):
        protocol(blocks=[{"kind": "bmi", "set": own}])


def test_blocks_are_extended_repeated_and_gone_to():
    blocks = [{"label": x, "kind": "rest", "duration_s": 2} for x in "ABC"]
    bench = Bench(blocks=blocks, duration_s=9, wait_for_operator=True)
    assert bench.command("extend", "1").kind == "rejected"
    bench.command("goto", "B")
    bench.command("start")
    bench.fire(0, until_s=1)
    for command in (("extend", "1.5"), ("repeat",), ("set", "blocks.C.duration_s=1")):
        bench.command(*command)
    assert bench.engine.state().outlook == (3500 * MS, 6500 * MS, ["B", "C"])
    bench.fire(0, until_s=6)
    assert "It is the last" in bench.command("next").text
    bench.command("goto", "A")
    bench.fire(0, until_s=30)
    begun = [(start.label, start.time_ns / S) for start in bench.all(BlockStart)]
    assert begun == [
        ("B", 0.4),
        ("B (2)", 3.9),
        ("C", 5.9),
        ("A", 6.1),
        ("B (3)", 8.1),
        ("C (2)", 10.1),
    ]
    assert bench.events("finished")[0].time_ns == 10_900 * MS  # 9 s, and the extension


@pytest.mark.parametrize("command", ["extend 0", "extend nan", "extend 1e9", "extend 5", "goto x"])
def test_what_cannot_be_extended_or_found_is_rejected(command):
    bench = Bench()
    bench.fire(0, until_s=1)
    assert bench.command(*command.split()).kind == "rejected"


def test_a_veto_can_be_turned_on_and_off():
    bench = Bench()
    for until_s, limit in ((1, "50"), (2, "none")):
        bench.command("set", f"veto.hand_mm_per_s={limit}")
        bench.fire(50, until_s)
    assert [(t.time_ns / S, t.veto) for t in bench.all(Tick)][6:8] == [
        (1, "sensor lost"),
        (1.1, None),
    ]
    assert bench.times_s(Reward) == [1.1]


def test_the_state_counts_the_running_block_s_trials():
    blocks = [{"kind": "bmi", "duration_s": 3, "label": x} for x in "AB"]
    bench = Bench(blocks=blocks, rule={"limit_ms": 300}, iti_ms=1000)
    bench.fire(50, until_s=4)
    bench.fire(0, until_s=6)
    in_b = [trial.outcome for trial in bench.all(Trial) if trial.block == "B"]
    assert bench.engine.state().outcomes == {kind: in_b.count(kind) for kind in in_b}
    assert set(in_b) == {"rewarded", "timeout"}


LIMITS = {
    "pulse_ms": st.integers(1, 330),
    "max_pulse_ms": st.integers(50, 450),
    "min_interval_ms": st.integers(0, 1500),
    "max_count": st.integers(0, 40),
    "max_volume_ml": st.none() | st.integers(1, 600).map(lambda n: n / 100),
    "max_daily_ml": st.none() | st.integers(1, 900).map(lambda n: n / 100),
}
ACTIONS = st.one_of(
    st.tuples(st.just("fire"), st.integers(1, 2500)),
    st.tuples(st.just("fire"), st.integers(1, 250)),
    st.tuples(st.just("limits"), st.fixed_dictionaries({}, optional=LIMITS).filter(bool)),
    st.tuples(
        st.just("set"), st.sampled_from(["iti_ms=0", "reward.delay_ms=300", "rule.hold_ms=100"])
    ),
    st.tuples(st.just("reward"), st.integers(1, 400).map(str) | st.just("")),
    st.tuples(st.just("goto"), st.sampled_from(["plain", "own", "free"])),
    st.tuples(st.sampled_from(["repeat", "restart"]), st.just("")),
    st.tuples(st.just("other"), st.integers(0, 5)),
)


@settings(max_examples=120)
@given(st.lists(ACTIONS, min_size=25))
def test_no_sequence_of_changes_breaks_a_limit_then_in_force(actions):
    """The limits are followed here from the commands that were accepted, not from the engine."""
    limits = dict.fromkeys(LIMITS) | {"max_pulse_ms": 400, "min_interval_ms": 200, "max_count": 30}
    blocks = [
        {"label": "plain", "kind": "bmi"},
        {"label": "own", "kind": "bmi", "set": {"reward.pulse_ms": 45, "iti_ms": 100}},
        {"label": "free", "kind": "bmi", "contingency": "degraded", "free_per_min": 300},
    ]
    reward = limits | {"pulse_ms": 40, "calibration": CALIBRATION}
    bench = Bench(reward=reward, blocks=blocks, iti_ms=200, veto={"check_target": False})
    count, volume_ml, other_ml, last = 0, 0, 0, None
    for name, value in actions:
        n_decided = len(bench.decisions)
        if name == "fire":
            bench.fire(60, until_s=(bench.engine.now_ns + value * MS) / S)
        elif name == "limits":
            argument = " ".join(f"reward.{key}={each}" for key, each in value.items())
            if bench.command("set", argument).kind == "set":
                limits |= value
        elif name == "other":
            bench.feed(OtherFluid(other_ml := value))
        elif name == "restart":
            bench.feed(Restart(1))
            count, volume_ml = count + 1, volume_ml + 0.5
        else:
            bench.command(name, value)
        for paid in (each for each in bench.decisions[n_decided:] if isinstance(each, Reward)):
            count += 1
            volume_ml += np.interp(paid.pulse_ms, [0, 100, 300], [0, 0.1, 0.5])
            assert paid.pulse_ms <= min(limits["max_pulse_ms"], 300)
            assert count <= limits["max_count"]
            assert volume_ml <= (limits["max_volume_ml"] or 99) + 1e-9
            assert volume_ml + other_ml <= (limits["max_daily_ml"] or 99) + 1e-9
            if last:
                least_ms = max(limits["min_interval_ms"], last.pulse_ms + 1e-3)
                assert paid.time_ns - last.time_ns >= least_ms * MS
            last = paid
    assert limits["max_pulse_ms"] <= 400


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(
            st.sampled_from(
                [*LIVE_KEYS, *TARGET_KEYS, "threshold_hz", "blocks.bmi.set", "blocks.bmi.trials"]
            ),
            st.sampled_from(
                [
                    "0",
                    "1",
                    "3",
                    "0.5",
                    "600",
                    "1e-9",
                    "1e30",
                    "-1",
                    "none",
                    "true",
                    "a",
                    "[]",
                    "{a=1}",
                ]
            ),
        ),
        min_size=1,
        max_size=8,
    )
)
def test_no_value_of_any_key_stops_the_engine(pairs):
    bench = Bench(threshold_hz="auto", reward={"calibration": CALIBRATION})
    for n, (key, value) in enumerate(pairs, start=1):
        if not bench.engine.finished:
            assert bench.command("set", f"{key}={value}")
            bench.fire(40, until_s=2 * n)
    assert bench.all(Tick)


@pytest.mark.parametrize(("cap", "alarms"), [("max_daily_ml", ["cap"]), ("max_volume_ml", [])])
def test_other_fluid_counts_at_once_for_the_daily_cap_and_for_no_other(cap, alarms):
    bench = Bench(reward={"calibration": CALIBRATION, cap: 5})
    bench.feed(OtherFluid(5))
    assert (bench.alarms, bench.engine.state().rewards) == (alarms, 0)


def test_the_running_block_follows_the_session_s_limit_and_each_command_at_once():
    blocks = [{"label": x, "kind": "rest", "duration_s": 10} for x in "AB"]
    bench = Bench(blocks=blocks, duration_s=15)

    def block_ends_ns():
        return bench.engine.state().outlook.block_ends_ns

    assert block_ends_ns() is None
    bench.fire(0, until_s=12.3)
    assert block_ends_ns() == 5 * S
    bench.command("set", "blocks.B.duration_s=3")
    assert block_ends_ns() == 3 * S
    bench.command("extend", "1")
    assert block_ends_ns() == 4 * S
    bench.command("goto", "A")
    bench.fire(0, until_s=13)
    assert bench.times_s(BlockStart) == [0.4, 10.4, 12.4]
