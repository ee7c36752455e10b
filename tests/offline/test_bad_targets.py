"""Targets that go bad and protocols that cannot pay, with their right values."""

import json

import numpy as np
import pytest

import bmiloop as api
from bmiloop.engine.predict import block_to_predict, predict_rewards
from bmiloop.engine.remeasure import readings_of_trains
from bmiloop.engine.rule import make_goal
from bmiloop.protocol import change_protocol, load_protocol
from support.cli import bmiloop, sets
from support.reference import MS, S, read_trains

AUTO = {"target": "ch1#1", "threshold_hz": "auto"}
MINUTE_OF_BASELINE = {"blocks.baseline.duration_s": 60}


class Case:
    def __init__(self, path, protocol, keys, folder):
        self.done = bmiloop("replay", path, "--protocol", protocol, *sets(keys), "--out", folder)
        self.session = api.open_session(folder)
        self.facts = json.loads(bmiloop("info", folder, "--json").stdout)
        self.standing = {a["part"]: a["start_s"] for a in self.facts["alarms"] if not a["stop_s"]}
        assert ("Alarm at" in self.done.stdout) == bool(self.facts["alarms"])

    def n_rewards(self, after_s=0):
        return int((self.session.rewards["time_ns"] > after_s * S).sum())


@pytest.fixture
def replay(shared, tmp_path):
    def run(name, protocol, keys):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        return Case(shared / f"cases/targets/{name}.csv", protocol, keys, folder)

    return run


def test_unit_lost(replay):
    case = replay("unit_lost", "down", {"target": "ch1#1", "blocks.baseline.duration_s": 30})
    assert case.n_rewards(after_s=120) <= 3
    assert case.standing == {"unit ch1#1": pytest.approx(123, abs=1)}
    target = api.analyze("conditioning", case.session.folder)["target"]
    assert (target["learned"], target["undecided"]) == (None, "suspect_unit")


def test_electrode_dead(replay):
    case = replay("electrode_dead", "bmi-only", AUTO)
    ticks = case.session.ticks
    assert len(set(ticks["threshold_hz"][ticks["time_ns"] >= 120 * S])) == 1
    assert case.standing == {"unit ch1#1": pytest.approx(123, abs=1)}


def test_mains(replay):
    case = replay("mains", "bmi-only", AUTO)
    assert case.n_rewards(after_s=120) <= 3
    assert case.standing == {"unit ch1#1": pytest.approx(121, abs=1)}
    (warning,) = api.analyze("conditioning", [case.session.folder], resamples=20)["warnings"]
    assert warning.startswith("Unit ch1#1 did not look like a neuron for 1:59, first at 2:00.")


def test_artefact(replay):
    case = replay("artefact", "bmi-only", {"target": "ch1#1", "threshold_hz": 20})
    assert case.n_rewards(after_s=60) <= 3
    assert case.standing == {"unit ch1#1": pytest.approx(60, abs=0.2)}


@pytest.mark.long
def test_learned_ensemble(replay):
    keys = {"ensemble.up": "ch1#1,ch2#1", "ensemble.down": "ch3#1,ch4#1"} | MINUTE_OF_BASELINE
    fixed = replay("learned_ensemble", "ensemble-pitch", keys | {"threshold_hz": 90})
    case = replay("learned_ensemble", "ensemble-pitch", keys)
    assert (fixed.n_rewards(), case.n_rewards()) == (34, pytest.approx(34, rel=0.15))
    assert list(case.standing) == ["threshold"]  # since 48 are asked


def test_down_units_faster(replay):
    keys = {"ensemble.up": "ch1#1", "ensemble.down": "ch2#1"} | MINUTE_OF_BASELINE
    case = replay("down_units_faster", "degradation-reversal", keys)
    assert (case.n_rewards(), case.standing) == (pytest.approx(48, rel=0.15), {})


def test_steady_to_its_cap(replay):
    keys = {"target": "ch1#1", "threshold_hz": 20, "reward.max_count": 10}
    case = replay("steady", "bmi-only", keys)
    assert case.session.trials["outcome"].tolist() == ["rewarded"] * 10
    assert (list(case.standing), "cap reached" in case.done.stdout) == (["cap"], True)


def test_steady_with_too_short_an_interval(replay):
    case = replay("steady", "bmi-only", {"target": "ch1#1", "threshold_hz": 15, "iti_ms": 500})
    assert "Warning: Wins can come 500 ms apart, and the gate needs 1000" in case.done.stderr
    assert list(case.standing) == ["unpaid"]


def test_steady_with_nothing_wrong(replay):
    case = replay("steady", "bmi-only", AUTO)
    assert (case.facts["alarms"], case.done.stderr) == ([], "")
    assert case.n_rewards() == pytest.approx(120, rel=0.05)


def real_units(shared):
    """Each unit of 2 to 20 Hz, with the length of its recording."""
    recordings = {"rat": read_trains(shared / "data/rat-pfc-sleep-task-sleep/spikes.csv")}
    for path in sorted((shared / "data/monkey-two-step").glob("*.npz")):
        with np.load(path) as file:
            recordings[path.stem] = {n: np.cumsum(file[n], dtype=np.int64) * MS for n in file}
    for recording, trains in recordings.items():
        stop_ns = int(max(train[-1] for train in trains.values()))
        for name, train in trains.items():
            if 2 <= len(train) * S / stop_ns <= 20:
                yield f"{recording} {name}", np.array(train), stop_ns


def paid_with_and_without_checks(protocol, train, stop_ns):
    """At the threshold that one window in ten meets."""
    paid = []
    for check_target in ("true", "false"):
        protocol = change_protocol(protocol, {"veto.check_target": check_target})
        readings = readings_of_trains(protocol, {"a": train}, 0, stop_ns)
        counts, side = [reading.count for reading in readings], protocol.rule.side
        count = max(np.percentile(counts, 90), 2) if side == "above" else np.percentile(counts, 10)
        goal = make_goal(protocol, side, float(count) * 1000 / protocol.window_ms)
        paid.append(len(predict_rewards(protocol, block_to_predict(protocol), goal, readings, 0)))
    return paid


@pytest.mark.long
@pytest.mark.timeout(3000)
@pytest.mark.parametrize("name", ["bmi-only", "down"])
def test_the_checks_withhold_almost_nothing_from_real_neurons(shared, name):
    """Run it with -s for the figures in docs/daily/safety.md."""
    protocol = load_protocol(name, {"target": "a"})
    paid = {
        unit: paid_with_and_without_checks(protocol, train, stop_ns)
        for unit, train, stop_ns in real_units(shared)
    }
    checked, unchecked = np.array(list(paid.values())).T
    withheld = np.maximum(unchecked - checked, 0)
    worst = np.argmax(withheld / unchecked)
    print(f"\n{name}: {withheld.sum()} of {unchecked.sum()} rewards, over {len(paid)} units.")
    print(f"The worst is {list(paid)[worst]}: {withheld[worst]} of {unchecked[worst]}.")
    assert withheld.sum() / unchecked.sum() < 0.01
