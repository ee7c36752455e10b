"""The console's rate and its what-if are the engine's own."""

import numpy as np
import pytest

from bmiloop.messages import Command, Gap, Reward, Tick
from support.bench import spikes
from support.cli import bmiloop, earned_ns, sets
from support.feeds import VirtualSession, load
from support.reference import MS, S, condition

OMISSION = {"blocks": '[{kind="bmi", contingency="omission"}]', "rule.limit_ms": 500}
STEADY = np.arange(0, 20 * S, 100 * MS)  # 10 Hz
BURST = np.arange(5 * S, 5 * S + 100 * MS, 5 * MS)


@pytest.mark.parametrize(
    "keys",
    [
        {"iti_ms": 300},
        {"reward.min_interval_ms": 5000},
        OMISSION,
        {"reward.probability": 0.5},
        {"target": "b", "rule.side": "below", "threshold_hz": 0},
        {"target": "random", "ensemble.up": '["c"]', "ensemble.down": '["a"]'},
        {"target": "random", "word.units": '["a", "c"]', "threshold_hz": 7.5},
    ],
    ids=["short interval", "gate", "omission", "chance", "below", "ensemble", "word"],
)
def test_the_what_if_is_what_replay_pays(open_saved, table, tmp_path, keys):
    keys = {"target": "a", "threshold_hz": 27.5, "duration_s": 59} | keys
    bmiloop("replay", table, "--seed", 7, "--out", tmp_path / "s", *sets(keys))
    what_if = load(open_saved(tmp_path / "s")).what_if(keys["threshold_hz"])
    assert what_if == (len(earned_ns(tmp_path / "s")), 59 * S)
    assert what_if.rewards >= 5


def test_a_threshold_that_was_never_set_gives_what_a_session_with_it_pays():
    watched, other = VirtualSession(threshold_hz=200), VirtualSession(threshold_hz=30)
    for session in (watched, other):
        session.run(30)
    assert watched.feed.what_if(30).rewards == len(other.all(Reward)) > 0
    assert watched.feed.what_if(200).rewards == 0


def test_the_running_block_s_contingency_counts():
    blocks = [
        {"kind": "bmi", "duration_s": 10},
        {"kind": "bmi", "label": "unpaid", "contingency": "extinction"},
    ]
    session = VirtualSession(blocks=blocks)
    session.run(9)
    assert session.feed.what_if(25).rewards > 0
    session.run(2)
    assert session.feed.what_if(25).rewards == 0


@pytest.mark.parametrize(
    ("gap", "rewards"),
    [
        (Gap("source", 5 * S, 5 * S + 100 * MS, "lost"), 0),
        (Gap("source", 5 * S, 5 * S + 100 * MS, "lost", electrode="a"), 0),
        (Gap("source", 5 * S, 5 * S + 100 * MS, "lost", electrode="b"), 1),
        (Gap("hand", 5 * S, 5 * S + 100 * MS, "lost"), 1),
        (Gap("source", 2 * S, 3 * S, "lost"), 1),
    ],
)
def test_a_burst_in_a_gap_of_the_target_s_data_earns_nothing(gap, rewards):
    session = VirtualSession({"a": np.append(STEADY, BURST), "b": STEADY})
    session.give(gap)
    session.run(10)
    assert session.feed.what_if(25).rewards == len(session.all(Reward)) == rewards


@pytest.mark.parametrize(("veto", "rewards"), [({"artefact_electrodes": 3}, 0), ({}, 1)])
def test_a_vetoed_burst_earns_nothing_and_is_still_plotted(veto, rewards):
    session = VirtualSession({"a": np.append(STEADY, BURST), "b": BURST, "c": BURST}, veto=veto)
    session.run(10)
    assert session.feed.what_if(25).rewards == len(session.all(Reward)) == rewards
    assert session.feed.readings.rate_hz.max() == 60


@pytest.mark.parametrize(("neighbour", "can_earn"), [("ch1#0", True), ("ch2#0", False)])
def test_silence_earns_only_while_the_electrode_is_alive(neighbour, can_earn):
    trains = {"ch1#1": STEADY[:0], neighbour: STEADY}
    session = VirtualSession(trains, target="ch1#1", threshold_hz=2, rule={"side": "below"})
    session.run(10)
    assert session.feed.what_if(2).rewards == len(session.all(Reward))
    assert bool(session.all(Reward)) == can_earn


def test_a_new_target_has_a_whole_minute_s_past_at_once():
    session = VirtualSession()
    session.run(70, every_ms=1000)
    session.feed.send("target", "c")
    session.feed.refresh(70)
    counts, _ = condition(session.trains["c"].tolist(), 0, 70 * S, 25)
    readings = session.feed.readings
    assert readings.time_ns.tolist() == list(counts)[-600:]
    assert readings.rate_hz.tolist() == [count * 2.5 for count in counts.values()][-600:]
    session.run(1)
    assert (len(readings.readings), readings.time_ns[-1]) == (600, 71 * S)


def test_a_late_spike_is_left_out_of_the_windows_that_it_missed():
    session = VirtualSession()
    session.run(5, refresh=lambda now_s: None)
    session.give(spikes(5 * S, [4500 * MS] * 30))
    session.run(1)
    assert session.feed.readings.rate_hz.tolist() == [tick.rate_hz for tick in session.all(Tick)]


def test_there_is_no_what_if_without_a_target_or_enough_of_a_past():
    session = VirtualSession(target="random", blocks=[{"kind": "rest"}])
    session.run(2)
    assert session.feed.what_if(25) is None
    session.give(Command("target", "a"))
    session.run(0.6)
    assert session.feed.what_if(25) is None
    session.run(1)
    assert session.feed.what_if(25).span_ns == 3300 * MS
