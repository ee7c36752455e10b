"""Foreseeing a tick must give what the tick gives, and leave no trace if it comes otherwise."""

from types import MethodType

import numpy as np
import pytest

from bmiloop.codec import encode
from bmiloop.engine import history
from bmiloop.engine.engine import Engine
from bmiloop.engine.fork import fork
from bmiloop.errors import BmiloopError
from bmiloop.graph.host import Host
from bmiloop.messages import HAND, Command, Gap, Health, Reward, Samples, Tick, Yoke, no_spikes
from bmiloop.rig.device import NoDevice
from bmiloop.rig.source import Setup
from support.bench import new_unit, protocol, spikes
from support.reference import MS, S

STEP_NS = 100 * MS
UNITS = "abcd"
QUICK = {"iti_ms": 200, "reward": {"min_interval_ms": 0, "pulse_ms": 10, "probability": 0.8}}
KINDS = "movement", "observation", "bmi"
PROTOCOLS = {
    "four blocks": {
        "target": "random",
        "threshold_hz": "auto",
        "draw": {"max_hz": 100},
        "blocks": [{"kind": kind, "duration_s": 6 if kind != "bmi" else 30} for kind in KINDS],
    },
    "ensemble and light": {
        "ensemble": {"up": ["a", "b"], "down": ["c"]},
        "stimulation": {"on": "reward", "probability": 0.5, "pulse_ms": 50},
        "blocks": [{"kind": "bmi", "stimulation": True}],
    },
    "word and vetoes": {
        "word": {"units": ["a", "b"], "bin_ms": 20},
        "threshold_hz": 5,
        "veto": {"artefact_electrodes": 4, "hand_mm_per_s": 900, "silent_ms": 500},
    },
    "degraded": {"blocks": [{"kind": "bmi", "contingency": "degraded", "free_per_min": 60}]},
    "yoked": {"yoke": "another"},
}


def begun(keys):
    engine = Engine(protocol(**QUICK | keys), seed=0)
    ticks = np.arange(400, dtype="i4")
    for message in (*map(new_unit, UNITS), Yoke(ticks / 400, ticks // 9 + 1, ticks[8::9])):
        engine.step(message)
    engine.step(spikes(0))
    return engine


def before_the_close(rng, tick_ns):
    time_ns = np.arange(tick_ns - STEP_NS, tick_ns, 10 * MS)
    hand = rng.normal([0, 0, 0, 5], 0.1, (len(time_ns), 4)).astype("f4").ravel()
    fired_ns = rng.integers(tick_ns - STEP_NS, tick_ns, 10)
    batch = spikes(tick_ns - 2 * MS, fired_ns, rng.integers(0, len(UNITS), 10))
    return Samples("source", HAND, time_ns, hand), batch


def surprises(tick_ns):
    return [
        spikes(tick_ns - MS, [tick_ns - 3 * MS] * 3),
        Gap("source", tick_ns - 2 * MS, tick_ns, "loss"),
        Command("reward"),
        Command("threshold", "auto"),
    ]


@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_tick_is_foreseen_exactly_and_a_wrong_guess_leaves_no_trace(name, monkeypatch):
    monkeypatch.setattr(history, "KEPT_NS", 11 * S)  # so that the ring wraps
    seer, plain, rng = begun(PROTOCOLS[name]), begun(PROTOCOLS[name]), np.random.default_rng(0)
    rewards = 0
    for tick_ns in range(STEP_NS, 35 * S, STEP_NS):
        for message in before_the_close(rng, tick_ns):
            assert encode(seer.step(message)) == encode(plain.step(message))
        foreseen = seer.foresee("source") if tick_ns == seer.next_tick_ns else []
        surprise = [surprises(tick_ns)[rng.integers(4)]] if rng.random() < 0.1 else []
        for message in (*surprise, no_spikes("source", tick_ns)):
            decisions = plain.step(message)
            assert encode(seer.step(message)) == encode(decisions)
        assert surprise or encode(foreseen) == encode(decisions)
        rewards += sum(isinstance(decision, Reward) for decision in foreseen)
    assert rewards > 5


def changeable(part, found):
    """Every object within reach that could be changed in place, by its `id`."""
    if isinstance(part, MethodType):
        part = part.__self__
    ours = type(part).__module__.startswith("bmiloop.engine") and hasattr(part, "__dict__")
    if id(part) not in found and (ours or hasattr(part, "__setitem__") or isinstance(part, set)):
        found[id(part)] = part
        inner = vars(part) if ours else part
        for each in inner.values() if isinstance(inner, dict) else ():
            changeable(each, found)
    return found


@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_twin_shares_nothing_that_can_change_but_the_history_s_ring(name):
    engine, rng = begun(PROTOCOLS[name]), np.random.default_rng(0)
    for tick_ns in range(STEP_NS, 15 * S, STEP_NS):
        for message in before_the_close(rng, tick_ns):
            engine.step(message)
    ours, theirs = changeable(engine, {}), changeable(fork(engine, {}), {})
    assert len(ours) == len(theirs) > 40
    assert ours.keys() & theirs.keys() == {id(engine.task.conditioning._history._ring)}


class Valve(NoDevice):
    def __init__(self):
        super().__init__(Setup("none", protocol()))
        self.numbers = []

    def pulse(self, number, pulse_ms):
        self.numbers.append(number)


@pytest.fixture
def host():
    """About to close its first window, which has just enough spikes."""
    host = Host(Engine(protocol(), 0), {"reward": Valve()})
    for message in (new_unit("a"), spikes(0), spikes(398 * MS, range(10))):
        host.feed(message)
    host.foresee("source")
    return host


def test_a_foreseen_reward_goes_out_once_when_the_window_closes(host):
    assert (len(host.forecast.pulses), host.devices["reward"].numbers) == (1, [])
    decisions = host.feed(no_spikes("source", 400 * MS))
    assert [d.number for d in decisions if isinstance(d, Reward)] == [1]
    assert host.devices["reward"].numbers == [1]


@pytest.mark.parametrize(
    "news", [Gap("source", 0, MS, "loss"), Health("recorder", "fault"), Command("pause")]
)
def test_news_at_the_last_moment_stops_a_foreseen_reward(host, news):
    host.feed(news)
    decisions = host.feed(no_spikes("source", 400 * MS))
    assert [d.count for d in decisions if isinstance(d, Tick)] == [10]
    assert host.devices["reward"].numbers == []


@pytest.mark.parametrize(
    "other",
    [no_spikes("source", 399 * MS), no_spikes("other", 400 * MS), spikes(399 * MS, [398 * MS])],
)
def test_no_other_batch_sets_off_a_foreseen_reward(host, other):
    host.feed(other)
    assert host.devices["reward"].numbers == []


def test_an_engine_that_belies_its_forecast_does_not_go_on(host):
    host.engine.task.conditioning.threshold.fix(100)
    with pytest.raises(BmiloopError, match="foreseen"):
        host.feed(no_spikes("source", 400 * MS))
