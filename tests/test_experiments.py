"""Whole experiments, on real recordings and simulated subjects."""

import json
import os
from contextlib import chdir, closing

import numpy as np
import pytest
from pynwb import NWBHDF5IO

import bmiloop as api
from bmiloop.cli.calibrate import calibrate_path
from bmiloop.cli.files import export_path
from bmiloop.offline.simulate import simulate
from bmiloop.offline.verify import verify
from bmiloop.protocol import load_protocol
from bmiloop.readers.hints import Hints
from bmiloop.report.analyses import report_session
from bmiloop.results.options import Options
from bmiloop.session.log import SessionLog
from bmiloop.session.nwb_subject import SubjectDetails
from support.cli import (
    bmiloop,
    install_plugin,
    installed_bmiloop,
    manual_s_code,
    sets,
    sql,
    write_table,
)
from support.cortex import SMALL
from support.reference import S, condition, read_trains


def run(folder, name, seed=0, source="sim", block_s=30, **keys):
    lengths = {f"blocks.{block.label}.duration_s": block_s for block in load_protocol(name).blocks}
    settings = {key: str(value) for key, value in (SMALL | lengths | keys).items()}
    simulate(load_protocol(name, settings), seed, folder, address=source)
    with closing(SessionLog(folder)) as log:
        assert verify(log).finished
    return api.open_session(folder)


@pytest.mark.long
@pytest.mark.parametrize(
    "name", ["ensemble-pitch", "down", "degradation-reversal", "rest-bmi-rest"]
)
def test_a_shipped_protocol_runs_verifies_and_can_be_yoked_to(name, tmp_path):
    session = run(tmp_path / "a", name)
    assert "bmi" in session.rewards["cause"]
    control = run(tmp_path / "b", name, seed=1, yoke=tmp_path / "a")
    for table, column in (("rewards", "time_ns"), ("ticks", "cursor")):
        assert getattr(control, table)[column].tolist() == getattr(session, table)[column].tolist()
    assert control.ticks["count"].tolist() != session.ticks["count"].tolist()


@pytest.mark.long
def test_the_alternating_protocol_shows_the_cortex_s_learning_with_no_other_unit(tmp_path):
    keys = {"sim.learning_time_s": 30, "sim.max_weight": 100, "auto.rewards_per_min": 24}
    for plasticity in (True, False):
        folder = tmp_path / str(plasticity)
        session = run(folder, "alternating", **keys, **{"sim.plasticity": plasticity})
        results = api.analyze("conditioning", folder, units=session.target)
        assert results["target"]["alternation"]["cycles"] == 12
        assert results["claims"]["learned"] is plasticity


@pytest.mark.long
def test_the_loop_silences_the_two_area_model_and_report_and_export_show_it(tmp_path):
    session = run(tmp_path / "s", "silencing", source="two-area", block_s=80)
    results = report_session("conditioning", tmp_path / "s", Options(), tmp_path / "report")
    found = results["stimulation"]
    assert found["target"]["stimulated_hz"] < 0.3 * found["target"]["sham_hz"]
    assert found["target"]["p"] < 0.001
    assert len(results["target"]["difference_interval"]) == 2
    export_path(tmp_path / "s", None, tmp_path / "s.nwb", SubjectDetails(), Hints())
    with NWBHDF5IO(tmp_path / "s.nwb") as io:
        nwb = io.read()
        assert list(nwb.intervals["stimulations"]["sham"][:]) == list(session.stimulations["sham"])
        assert sum(nwb.units["sign"][:]) == len(session.members)


@pytest.mark.long
def test_an_ensemble_on_the_rat_recording_equals_the_plain_reference(shared, tmp_path):
    path = shared / "data/rat-pfc-sleep-task-sleep/spikes.csv"
    keys = {"ensemble.up": "10,6", "ensemble.down": "14, 9", "threshold_hz": 20}
    bmiloop("replay", path, *sets(keys), "--out", tmp_path / "s")
    session, trains = api.open_session(tmp_path / "s"), read_trains(path)
    up, down = sorted(trains["10"] + trains["6"]), sorted(trains["14"] + trains["9"])
    counts, rewards = condition(up, 0, session.ticks["time_ns"][-1], 20, down=down)
    assert session.ticks["count"].tolist() == list(counts.values())
    assert session.rewards["time_ns"].tolist() == rewards
    assert min(counts.values()) < 0 < len(rewards)


def test_the_manual_s_first_example_runs_on_an_ensemble(table, tmp_path):
    keys = {"ensemble.up": "a,b", "ensemble.down": "c", "threshold_hz": 5, "duration_s": 30}
    bmiloop("replay", table, *sets(keys), "--out", tmp_path / "S")
    with chdir(tmp_path):
        exec(manual_s_code("analysis/sessions.md"), names := {})
    spikes = names["session"].spikes
    assert names["spikes_ns"].tolist() == sorted([*spikes["a"], *spikes["b"]])
    assert list(spikes) == ["a", "b", "c"]
    with pytest.raises(KeyError):
        spikes["a + b"]


def test_the_manual_s_own_measure_runs(table, tmp_path):
    env = install_plugin(
        tmp_path, manual_s_code("design/experiments.md"), "measures", "weakest = mylab:weakest"
    )
    keys = sets({"custom.function": "weakest", "custom.units": "a,b"})
    installed_bmiloop("replay", table, *keys, "--out", tmp_path / "s", env=os.environ | env)
    a, b = (condition(read_trains(table)[unit], 0, 119 * S, 25)[0].values() for unit in "ab")
    assert api.open_session(tmp_path / "s").ticks["count"].tolist()[: len(a)] == list(
        map(min, a, b)
    )
    assert "not installed" in bmiloop("verify", tmp_path / "s", status=2).stderr


@pytest.mark.long
@pytest.mark.parametrize("rule", [{}, {"rule.side": "below", "rule.hold_ms": 200}], ids=str)
def test_a_threshold_from_the_first_half_gives_the_wanted_rate_on_the_second(rule, tmp_path):
    first, second = (write_table(tmp_path / f"{n}.csv", {"a": 60}, 900, seed=n) for n in (1, 2))
    keys = {"target": "a", "window_ms": 1000} | rule
    calibrate_path(first, "bmi-only", sets(keys)[1::2], 8, tmp_path / "c", Hints())
    found = json.loads((tmp_path / "c/results.json").read_text())
    bmiloop(
        "replay",
        second,
        *sets(keys | {"threshold_hz": found["threshold_hz"]}),
        "--out",
        tmp_path / "s",
    )
    ((rewards,),) = sql(tmp_path / "s", "SELECT count(*) FROM rewards")
    assert abs(rewards - 8 * 15) < 2 * np.sqrt(2 * 8 * 15)


GATED = {
    "a short interval": {"iti_ms": 300},
    "a long least interval": {"reward.min_interval_ms": 5000},
    "omission": {"blocks.bmi.contingency": "omission", "rule.limit_ms": 3000},
    "a reversal": {"blocks.bmi.contingency": "reversal", "rule.origin_hz": 15},
}


@pytest.mark.parametrize(
    "name", [n if n == "a reversal" else pytest.param(n, marks=pytest.mark.long) for n in GATED]
)
def test_on_a_monkey_s_neuron_calibrate_gives_the_rate_that_replay_pays(name, shared, tmp_path):
    path, keys = shared / "data/monkey-reach-datahigh/spikes.csv", {"target": 12} | GATED[name]
    bmiloop("calibrate", path, *sets(keys), "--rewards-per-min", 20, "--out", tmp_path / "c")
    found = json.loads((tmp_path / "c/results.json").read_text())
    keys["threshold_hz"] = found["threshold_hz"]
    bmiloop("replay", path, *sets(keys), "--out", tmp_path / "s")
    session = api.open_session(tmp_path / "s")
    minutes = len(session.ticks["time_ns"]) / 600
    assert len(session.rewards["time_ns"]) / minutes == pytest.approx(found["rewards_per_min"])
    assert found["rewards_per_min"] > 5
