import json

import numpy as np
import pytest
from scipy import stats

import bmiloop as api
from bmiloop.drivers.markers import format_marker, parse_marker
from bmiloop.messages import BlockStart, Phase, Setting, Spikes
from bmiloop.offline.simulate import simulate
from bmiloop.protocol import load_protocol
from bmiloop.protocol.sim import SimSettings
from bmiloop.rig.source import Setup
from bmiloop.sim.cortex.array import ElectrodeArray
from bmiloop.sim.cortex.subject import Subject
from support.cli import bmiloop, sets, sql
from support.cortex import SMALL, learning_ratio, rate_hz
from support.reference import MS, S


def run_demo(folder, seed, **keys):
    simulate(load_protocol("demo", {key: str(value) for key, value in keys.items()}), seed, folder)
    return api.open_session(folder)


def test_the_array_fires_at_its_cells_rates_and_never_within_the_refractory_period():
    array = ElectrodeArray(SimSettings(electrodes=20), np.ones(100), np.random.default_rng(0))
    rates = np.tile(np.float32(np.linspace(0, 190, len(array.units))), (100, 1))
    parts = [array.record(start_ms, rates) for start_ms in range(0, 100_000, 100)]
    time_ns, unit = map(np.concatenate, zip(*parts, strict=True))
    for index in (n for n, u in enumerate(array.units) if u.kind == "sorted"):
        train, expected = time_ns[unit == index], rates[0, index] * 100
        assert abs(len(train) - expected) < 4 * np.sqrt(expected) + 0.005 * expected
        assert np.diff(train).min() >= 2 * MS
    waits_ms = np.diff(time_ns[unit == 1]) / MS - 2
    assert stats.kstest(waits_ms / waits_ms.mean(), "expon").pvalue > 0.001


def test_the_subject_cannot_tell_the_target_or_a_bmi_block_from_observation():
    def spikes(target, kind):
        subject = Subject(Setup("sim", load_protocol("demo", SMALL | {"target": target})))
        subject.cue(BlockStart(0, kind, kind))
        subject.cue(Phase(0, 1, "go", 3))
        batches = (m for _ in range(100) for m in subject.read() if isinstance(m, Spikes))
        return np.concatenate([batch.time_ns for batch in batches]).tolist()

    assert spikes("ch1#1", "bmi") == spikes("ch2#1", "observation") != spikes("ch1#1", "movement")


def test_a_seed_gives_one_session_and_it_verifies(tmp_path):
    options = sets(SMALL | {"duration_s": 8})
    for name, seed in (("a", 5), ("b", 5), ("c", 6)):
        bmiloop("simulate", "demo", *options, "--seed", seed, "--out", tmp_path / name)
    for table in ("spikes", "samples", "trials"):
        a, b, c = (sql(tmp_path / name, f"SELECT * FROM {table}") for name in "abc")
        assert a == b != c
    bmiloop("verify", tmp_path / "a")


def test_a_simulation_that_could_never_end_is_refused(tmp_path):
    done = bmiloop("simulate", "bmi-only", "--out", tmp_path / "s", status=2)
    assert "duration_s" in done.stderr


@pytest.mark.long
def test_the_arm_mostly_succeeds_fails_in_each_way_and_tunes_the_cortex(tmp_path):
    keys = {"blocks.movement1.duration_s": 600, "duration_s": 600, "sim.lapse_rate": 0.3}
    session = run_demo(tmp_path / "s", 0, **SMALL, **keys, **{"sim.plasticity": False})
    trials = session.trials
    good = trials["outcome"] == "rewarded"
    assert good.mean() == pytest.approx(0.7, abs=0.12)
    assert set(trials["outcome"]) >= {"grip_released", "early_start", "too_slow", "left_target"}
    onsets_ns = trials["onset_ns"][good]
    assert 200 < np.ma.median(onsets_ns - trials["go_ns"][good]) / MS < 450

    def is_tuned(train, shift_ns):
        rates = np.array([rate_hz(train, t + shift_ns, t + shift_ns + S // 2) for t in onsets_ns])
        groups = [rates[trials["direction"][good] == direction] for direction in range(8)]
        return rates.any() and stats.f_oneway(*groups).pvalue < 0.01

    trains = [train for name, train in session.spikes.items() if name.endswith("#1")]
    assert np.mean([is_tuned(train, -100 * MS) for train in trains]) > 0.4
    assert np.mean([is_tuned(train, -1500 * MS) for train in trains]) < 0.15


def test_the_demo_says_that_it_is_sped_up_and_where_its_session_is(demo):
    folder, output = demo
    assert "sped up" in output
    assert str(folder) in output


@pytest.mark.long
@pytest.mark.timeout(600)
def test_the_demo_learns_and_its_report_says_so(full_demo):
    folder, output = full_demo
    session = api.open_session(folder)
    assert learning_ratio(session) > 1.5
    assert json.loads((folder / "report/results.json").read_text())["target"]["learned"] is True
    assert f"{session.target} learned." in output
    assert len(json.loads(bmiloop("info", folder, "--json").stdout)["units"]) > 2 * 96


@pytest.mark.long
def test_the_cortex_does_the_task_in_a_live_run(tmp_path, monkeypatch, start_run):
    (tmp_path / "sim").mkdir()  # as in a clone, where it must not pass for a recording
    monkeypatch.chdir(tmp_path)
    run = start_run("demo", "--source", "sim", *sets(SMALL))
    run.run_for(3)
    run.stop()
    assert "sped up" in run.output and "no hand" not in run.output
    assert sql(run.folder, "SELECT 1 FROM phases WHERE name = 'hold'")


@pytest.mark.long
@pytest.mark.timeout(1800)
@pytest.mark.parametrize(("plasticity", "allowed"), [(True, (7, 8, 9, 10)), (False, (0, 1))])
def test_the_demo_learns_with_plasticity_and_only_then(plasticity, allowed, tmp_path):
    keys = {"sim.plasticity": plasticity}
    folders = {seed: tmp_path / str(seed) for seed in range(2000, 2010)}
    ratios = [learning_ratio(run_demo(folder, seed, **keys)) for seed, folder in folders.items()]
    verdicts = [api.analyze("conditioning", each)["claims"]["learned"] for each in folders.values()]
    print(np.round(ratios, 2), verdicts)
    assert verdicts.count(True) in allowed


def test_the_shaping_protocol_can_be_worked_through(tmp_path):
    steps = {f"blocks.{label}.trials": 4 for label in ("drink", "nudge", "reach", "hold", "full")}
    bmiloop("simulate", "shaping", *sets(SMALL | steps), "--seed", 1, "--out", tmp_path / "S")
    bmiloop("verify", tmp_path / "S")
    assert api.open_session(tmp_path / "S").blocks["ended_by"].tolist() == ["trials"] * 5


def test_an_emulated_arm_follows_a_changed_distance_until_the_next_session():
    subject = Subject(Setup("sim", load_protocol("demo", SMALL | {"sim.lapse_rate": "0"})))
    subject.cue(BlockStart(0, "movement", "movement"))

    def reach_mm(trial):
        for name, direction in (("origin", None), ("go", 7), ("interval", None)):
            subject.cue(Phase(0, trial, name, direction))
            hands = [
                m for _ in range(120) for m in subject.read() if getattr(m, "signal", "") == "hand"
            ]
            if name == "go":
                reached_mm = np.linalg.norm(hands[-1].data.ravel()[-4:-1])
        return reached_mm

    marker = format_marker(Setting(0, "movement.distance_mm", "25.0", "48.5", "block"))
    subject.cue(parse_marker(marker, 0))
    assert [reach_mm(1), reach_mm(2), reach_mm(1)] == pytest.approx([25, 25, 48.5], abs=5)
