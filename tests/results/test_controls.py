"""Hits against chance, changes of contingency, two targets, and yoked sessions."""

from dataclasses import replace

import numpy as np
import pytest

from bmiloop import InputError, analyze
from bmiloop.report.conditioning import cohort as cohort_report
from bmiloop.report.conditioning.session import answer
from bmiloop.results.analyses import analyze_cohort, analyze_session
from bmiloop.results.conditioning.contingencies import follow_switches
from bmiloop.results.conditioning.two_targets import follow_cues
from bmiloop.results.load import load_dataset
from bmiloop.results.options import Options
from real_neurons.shams import as_dataset, cut_blocks
from support.cli import bmiloop, sets
from support.drifting import BLOCKS, DRIFTING, STEADY, population, stepping_trains, write_spikes
from support.reference import S, condition
from support.studies import as_members

LABELS = "training", "degraded", "restored", "reversal"
SWITCHING = cut_blocks(*((label, "bmi", 1) for label in LABELS))


def replay(folder, trains, **keys):
    path = write_spikes(folder.with_suffix(".csv"), trains)
    keys = {"blocks": BLOCKS, "target": "t", "threshold_hz": 30} | keys
    bmiloop("replay", path, *sets(keys), "--out", folder)
    return folder


def analyzed(folder):
    return analyze_session("conditioning", load_dataset(folder, Options()), Options())


@pytest.mark.parametrize(
    ("gain", "others", "claim", "words"),
    [
        (2, STEADY, True, "Hits were above chance"),
        (1, STEADY, False, "Hits were not clearly above chance"),
        (2, DRIFTING, None, "cannot tell that from drift"),
    ],
)
def test_hits_are_above_chance_only_if_drift_is_ruled_out(gain, others, claim, words, tmp_path):
    trains = population(gain, others)
    results = analyzed(replay(tmp_path / "s", trains))
    assert results.claims()["hits_above_chance"] is claim
    assert words in answer(results)[-1]
    by_chance = condition(trains["t"].tolist(), 0, 60 * S, 30)[1]
    assert results.hits.found.chance_per_min == pytest.approx(len(by_chance), abs=1.1)


def switching(target_hz, others_hz=(15,) * 4, n_others=7):
    rates_hz = {"t": target_hz} | {f"u{n}": others_hz for n in range(n_others)}
    data = as_dataset(stepping_trains(rates_hz, SWITCHING), SWITCHING, members={"t": 1})
    return replace(data, contingencies={"degraded": "degraded", "reversal": "reversal"})


@pytest.mark.parametrize(
    ("data", "follows"),
    [
        (lambda: switching((40, 15, 40, 5)), [True, True, True]),
        (lambda: switching((40, 40, 40, 5)), [False, False, True]),  # a habit
        (lambda: switching((40, 15, 40, 5), others_hz=(40, 15, 40, 5)), [False] * 3),
        (lambda: switching((40, 15, 40, 5), n_others=2), [None] * 3),
        (lambda: replace(switching((15, 40, 15, 40)), side="down"), [True] * 3),
    ],
)
def test_each_change_of_contingency_is_tested_in_its_own_direction(data, follows):
    switches = follow_switches(data())
    claims = ["follows_degradation", "follows_restoration", "follows_reversal"]
    assert [each.claim for each in switches] == claims
    assert [each.follows for each in switches] == follows


def test_another_rig_s_contingencies_are_judged_for_a_session_and_a_cohort(tmp_path):
    path = write_spikes(tmp_path / "spikes.csv", switching((40, 40, 40, 5)).trains)
    table = "kind,start_s,stop_s,contingency\nbmi,0,60,\nbmi,60,120,Degraded\nbmi,180,240,reversal"
    (tmp_path / "blocks.csv").write_text(table)
    numbers = analyze("conditioning", path, target="t", blocks="blocks.csv")
    cohort = analyze_cohort("conditioning", as_members({"a": numbers, "b": numbers}), {}, Options())
    for claims in (numbers["claims"], cohort.claims()):
        found = [claims[f"follows_{what}"] for what in ("degradation", "reversal", "omission")]
        assert found == [False, True, None]
    assert "followed the reversal (shown in 2 of 2 sessions" in cohort_report.answer(cohort)[-1]
    (tmp_path / "blocks.csv").write_text(table.replace("reversal", "flipped"))
    with pytest.raises(InputError, match="the contingency is 'flipped'"):
        analyze("conditioning", path, target="t", blocks="blocks.csv")


def test_with_two_targets_only_following_the_cues_is_learning(tmp_path):
    keys = {"rule.side": "both", "rule.origin_hz": 20, "threshold_hz": 27.5}
    data = load_dataset(replay(tmp_path / "s", population(2), **keys), Options())
    found = analyze_session("conditioning", data, Options()).verdict.found
    assert found.learned is False
    assert found.two_targets.trials > 40
    assert found.two_targets.right == pytest.approx(found.two_targets.chance, abs=6)
    trials = data.session.trials
    trials["reach_ns"] = np.ma.MaskedArray(trials["stop_ns"], mask=False)  # every cue is followed
    assert follow_cues(data, data.blocks[1]).p < 1e-9


@pytest.mark.parametrize(("yoked_gain", "exceeds"), [(1, True), (2, False)])
def test_a_session_is_set_against_the_one_yoked_to_it(yoked_gain, exceeds, tmp_path):
    (tmp_path / "old").mkdir()
    partner = replay(tmp_path / "old/partner", population(2))
    replay(tmp_path / "old/control", population(yoked_gain, seed=1), yoke=partner)
    moved = (tmp_path / "old").rename(tmp_path / "new")
    results = analyzed(moved / "control")
    claims = results.claims()
    assert (claims["learned"], claims["partner_exceeds_yoked"]) == (None, exceeds)
    assert answer(results)[0] == "t is a yoked control: its firing earned nothing."
    cohort = analyze("conditioning", [moved / "partner", moved / "control"])
    assert (cohort["target"]["judged"], cohort["claims"]["partner_exceeds_yoked"]) == (1, exceeds)

    (moved / "partner").rename(moved / "lost")
    assert "no longer at" in analyzed(moved / "control").yoked.skipped.reason
    replay(moved / "partner", population(1, seed=2))
    assert "is not the session" in analyzed(moved / "control").yoked.skipped.reason


@pytest.mark.parametrize(("n_pairs", "claim"), [(6, True), (5, None)])
def test_enough_yoked_pairs_need_no_other_units(n_pairs, claim):
    pair = {"yoked_change": 0.1, "drift_p": None, "partner_exceeds": None}
    sessions = {
        name: {"target": {"learned": None}, "yoked": pair | {"partner": name, "partner_change": n}}
        for n, name in enumerate("abcdef"[:n_pairs], 1)
    }
    cohort = analyze_cohort("conditioning", as_members(sessions), {}, Options())
    assert cohort.claims()["partner_exceeds_yoked"] is claim
