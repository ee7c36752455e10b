"""Whether a target stayed the same neuron, in sessions where the answer was planted."""

import json

import numpy as np
import pytest

from bmiloop.report.conditioning import cohort
from bmiloop.report.conditioning.isolation import describe_isolation
from bmiloop.results.analyses import analyze_cohort
from bmiloop.results.conditioning.isolation import examine_isolation
from bmiloop.results.conditioning.refractory import count_violations, have_risen
from bmiloop.results.conditioning.verdict import decide
from bmiloop.results.load import load_dataset
from bmiloop.results.options import Options
from support.bench import poisson_train
from support.cli import bmiloop, sets
from support.cortex import SMALL
from support.reference import MS, S
from support.reports import count_figures, write_report
from support.studies import as_members, two_states
from support.waveforms_session import NARROW, WIDE, neuron, write_session

LEARNER = neuron(0, 8, 25)
JOINED = np.sort(np.r_[neuron(0, 20, 20), poisson_train(np.random.default_rng(1), 20, 40, 80)])
POISSON = poisson_train(np.random.default_rng(2), 25, 0, 80)
long = pytest.mark.long


def steady(time_s):
    return NARROW


def shrinking(time_s):
    return NARROW * (0.7 if time_s > 40 else 1)


def moving_between_wires(time_s):
    return np.roll([NARROW, NARROW / 4], time_s > 40, 0)


def examine(folder, target=None):
    data = load_dataset(folder, Options(target=target))
    found = examine_isolation(data, decide(data))
    return found, " ".join(describe_isolation(found, found.held))


CASES = {
    "steady": (LEARNER, steady, True, None, "no sign"),
    "smaller": (LEARNER, shrinking, False, "smaller", "(-29.6%)"),
    "joined": (JOINED, steady, False, "violations", "rose from 0.0%"),
    "bare": (LEARNER, None, None, "no_waveforms", "No waveforms"),
}
LONG_CASES = {
    "reshaped": (LEARNER, lambda s: WIDE if s > 40 else NARROW, False, "reshaped", "could be"),
    "tetrode": (LEARNER, moving_between_wires, False, "reshaped", "its shape changed by"),
    "passing": (LEARNER, lambda s: NARROW / (1 + (20 < s < 58)), True, None, "differed in bmi"),
    "joined bare": (JOINED, None, False, "violations", "could be"),
    "silent": (LEARNER[LEARNER < 50 * S], steady, None, "few_waveforms", "and 0 in the last"),
    "cut anew": (LEARNER, lambda s: NARROW[: 24 if s > 40 else 32], None, "few_waveforms", "few"),
    "mixed": (POISSON, steady, None, "not_single", "several neurons"),
    "rounded": (LEARNER // (10 * MS) * 10 * MS, None, None, "no_waveforms", "cannot tell"),
}


@pytest.mark.parametrize("case", [*CASES, *(pytest.param(c, marks=long) for c in LONG_CASES)])
def test_the_claim_and_its_reason(case, tmp_path):
    train, shape, held, reason, words = (CASES | LONG_CASES)[case]
    found, text = examine(
        write_session(tmp_path / "S", {"a": train}, {"a": shape} if shape else {})
    )
    (unit,) = found.units
    assert (found.held, unit.reason) == (held, reason)
    assert words in text
    assert (unit.late.violations is None) == (case == "rounded")
    if case == "smaller":
        assert unit.baseline.amplitude_uv == pytest.approx(150, abs=2)
        expected_uv = np.where(unit.course.time_ns > 40 * S, 105, 150)
        assert np.sum(np.abs(unit.course.amplitude_uv - expected_uv) > 10) <= 1


@long
def test_spikes_that_shrink_only_in_bursts_are_no_drift(tmp_path):
    first_ns = neuron(0, 3, 3)
    bursts_ns = first_ns[first_ns > 20 * S, None] + np.array([5, 10, 15]) * MS
    firsts_s = set(first_ns / S)
    shapes = {"a": lambda time_s: NARROW * (1 if time_s in firsts_s else 0.5)}
    train = np.sort(np.r_[first_ns, bursts_ns.ravel()])
    (unit,) = examine(write_session(tmp_path / "S", {"a": train}, shapes))[0].units
    assert abs(unit.late.amplitude_change) < 0.03


@long
def test_an_unsorted_unit_cannot_be_said_to_hold(tmp_path):
    folder = write_session(tmp_path / "S", {"ch1#0": LEARNER}, {"ch1#0": steady}, target="ch1#0")
    assert examine(folder)[0].units[0].reason == "not_single"


@long
def test_one_unit_of_an_ensemble_decides(tmp_path):
    trains, shapes = {"a": LEARNER, "b": neuron(1)}, {"a": steady, "b": shrinking}
    folder = write_session(tmp_path / "S", trains, shapes, ensemble={"up": ["a"], "down": ["b"]})
    found, text = examine(folder)
    assert (found.held, [unit.held for unit in found.units]) == (False, [True, False])
    assert "amplitude of b" in text and "amplitude of a" not in text


@long
def test_an_earlier_target_is_shown_but_does_not_decide(tmp_path):
    trains, shapes = {"a": LEARNER, "b": neuron(1)}, {"a": shrinking, "b": steady}
    found, _ = examine(write_session(tmp_path / "S", trains, shapes, {22: ("target", "b")}))
    assert [(u.unit, u.in_target, u.held) for u in found.units] == [
        ("b", True, True),
        ("a", False, None),
    ]
    assert found.held


def test_another_rigs_recording_has_only_its_intervals():
    data = two_states()
    (unit,) = examine_isolation(data, decide(data)).units
    assert unit.reason == "no_waveforms"
    assert all(block.violations.intervals for block in unit.blocks)


def test_chance_is_right_for_poisson_spikes_that_come_in_bouts():
    rng = np.random.default_rng(0)
    train = poisson_train(rng, 60, 0, 2000)
    for spikes_ns in (train, train[train // S % 5 == 0]):
        found = count_violations(spikes_ns)
        assert found.too_short == np.sum(np.diff(spikes_ns) < 2 * MS)
        assert found.by_chance == pytest.approx(found.too_short, rel=0.06)


def test_a_rise_in_rate_alone_is_no_rise_in_violations():
    rng = np.random.default_rng(0)
    pairs = ([poisson_train(rng, hz, 0, 60) for hz in (10, 40)] for _ in range(200))
    assert sum(have_risen(*map(count_violations, pair)) for pair in pairs) <= 5


def test_a_cohort_names_the_sessions_whose_isolation_changed():
    sessions = {
        name: {"target": {"learned": p < 0.05, "drift_p": p}, "claims": {"isolation_held": held}}
        for name, p, held in (("day1", 0.001, False), ("day2", 0.5, True), ("day3", 0.5, None))
    }
    results = analyze_cohort("conditioning", as_members(sessions), {}, Options())
    assert results.numbers()["target"]["isolation_changed"] == ["day1"]
    assert (
        "changed in day1, which can pass for learning. Pooled over the others alone, p = 0.5."
        in (" ".join(cohort.answer(results)))
    )


@long
@pytest.mark.parametrize("shape", [steady, shrinking])
def test_a_target_that_learned_has_a_caution_only_if_it_drifted(shape, tmp_path):
    trains = {"a": LEARNER} | {f"other{n}": neuron(n + 1, 10, 10) for n in range(8)}
    folder = write_session(tmp_path / "S", trains, {"a": shape})
    answer = write_report("conditioning", [folder], tmp_path / "R")
    assert answer[0] == "a learned." + " Caution: its isolation changed." * (shape is shrinking)
    assert count_figures(tmp_path / "R") and (tmp_path / "R/figures/isolation.svg").exists()

    (folder / "waveforms.bin").unlink()  # which the finished report must not hide
    answer = write_report("conditioning", [folder], tmp_path / "R")
    assert "No waveforms were kept" in " ".join(answer)


@long
def test_the_simulated_drift_shows_in_the_report(tmp_path):
    keys = {"sim.drift_start_s": 100, "sim.drift_halving_s": 150}
    bmiloop("simulate", "demo", *sets(SMALL | keys), "--seed", 1, "--out", tmp_path / "S")
    bmiloop("analyze", "conditioning", tmp_path / "S", "--out", tmp_path / "R")
    results = json.loads((tmp_path / "R/results.json").read_text())
    (unit,) = results["isolation"]["units"]
    assert results["claims"]["isolation_held"] is False
    assert [block["drift"] for block in unit["blocks"]] == [None, None, "smaller", "smaller"]
