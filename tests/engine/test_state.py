"""What the engine tells outsiders, and when."""

import pytest

from bmiloop.engine.engine import Engine
from bmiloop.engine.state import EngineState
from bmiloop.messages import Command, Event, Reward, Tick
from support.bench import Bench, new_unit, protocol, spikes
from support.reference import MS, S


def test_a_session_passes_through_its_stages():
    bench, stages = Bench(start_ns=None, wait_for_operator=True), []
    for act in ("", "data", "start", "pause", "resume", "stop"):
        if act:
            bench.feed(spikes(0)) if act == "data" else bench.command(act)
        stages.append(bench.engine.state().stage)
    assert stages == ["starting", "waiting", "running", "paused", "running", "finished"]


def test_the_state_is_that_of_the_target_the_threshold_and_the_gate():
    bench = Bench("ab", ensemble={"up": "a", "down": "b"}, rule={"side": "band"})
    bench.fire(30, until_s=1)
    units, members = [new_unit("a"), new_unit("b")], {"a": 1, "b": -1}
    of_the_target = units, "a - b", members, "band", 25, False
    of_the_gate = 1, 0, None, None, 400 * MS
    of_the_block = {"rewarded": 1}, (None, None, []), {}
    assert bench.engine.state() == EngineState(
        "running", 700 * MS, True, True, *of_the_target, *of_the_gate, *of_the_block, []
    )


def test_a_target_that_cannot_be_drawn_is_lacking_until_one_is_named():
    bench = Bench(target="random", threshold_hz="auto")
    assert bench.alarms == []
    bench.fire(0, until_s=1)
    state = bench.engine.state()
    assert (state.target, state.members, bench.alarms) == (None, {}, ["target"])
    bench.command("target", "a")
    state = bench.engine.state()
    assert (state.target, bench.alarms, state.automatic) == ("a", [], True)


def test_a_stream_gives_each_tick_before_the_engine_goes_on():
    engine = Engine(protocol(threshold_hz="auto", auto={"start_hz": 10}), 0)
    engine.step(new_unit("a"))
    engine.step(spikes(0))
    rewards = 0
    for decision in engine.stream(spikes(30 * S, range(0, 30 * S, 25 * MS))):
        if isinstance(decision, Tick):
            assert engine.now_ns == decision.time_ns
            assert engine.state().threshold_hz == decision.threshold_hz  # not yet fitted anew
        elif isinstance(decision, Reward):
            rewards += 1
            assert engine.state().rewards == rewards
        elif isinstance(decision, Event) and "automatic" in decision.text:
            break
    assert (rewards > 5, engine.state().threshold_hz != 10) == (True, True)


@pytest.mark.parametrize("message", [spikes(S, range(0, S, 20 * MS)), Command("reward")])
def test_a_stream_that_was_left_at_a_reward_never_gives_it_again(message):
    engine = Bench().engine
    assert any(isinstance(decision, Reward) for decision in engine.stream(message))
    with pytest.raises(RuntimeError, match="not read to its end"):
        engine.step(spikes(2 * S))
