"""Learning against drift: in one session, in the alternating design, and across a cohort."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from bmiloop import InputError, analyze
from bmiloop.report.conditioning import cohort as cohort_report
from bmiloop.report.conditioning.verdict import describe_verdict
from bmiloop.results.analyses import analyze_cohort
from bmiloop.results.conditioning.verdict import judge
from bmiloop.results.load import load_dataset
from bmiloop.results.numbers import plain
from bmiloop.results.options import Options
from real_neurons.shams import as_dataset, cut_blocks
from support.cli import bmiloop, sets
from support.drifting import (
    BLOCKS,
    DRIFTING,
    STEADY,
    population,
    session,
    stepping_trains,
    write_spikes,
)
from support.reference import S
from support.studies import as_members

CYCLES = cut_blocks(*[(f"{kind}{n}", kind, 0.5) for n in range(7) for kind in ("rest", "bmi")][:-1])


def words(verdict):
    return " ".join(describe_verdict(verdict, verdict.learned))


@pytest.mark.parametrize(
    ("gain", "side", "others", "learned", "headline"),
    [
        (2, "up", STEADY, True, "t learned."),
        (0.5, "down", STEADY, True, "t learned."),
        (2, "down", STEADY, False, "t shows no clear learning."),
        (2, "up", DRIFTING, False, "t shows no clear learning."),
        (0.5, "down", DRIFTING, False, "t shows no clear learning."),
        (1, "up", [0.5] * 7, False, "t shows no clear learning."),  # only the others changed
        (2, "up", STEADY[:4], None, "The rate of t changed, but we cannot tell learning from"),
        (1, "up", [], False, "t shows no clear learning."),
    ],
)
def test_the_target_must_move_as_rewarded_and_beyond_drift(gain, side, others, learned, headline):
    verdict = judge(session(gain, others, side=side))
    assert verdict.learned is learned
    assert words(verdict).startswith(headline)
    assert ("alternate conditioning with rest" in words(verdict)) == (learned is None)


@pytest.mark.parametrize(("others", "learned"), [(STEADY, True), (DRIFTING, False)])
def test_an_ensemble_is_set_against_the_units_outside_it(others, learned):
    data = session(2, [1, *others], target="t - u0", members={"t": 1, "u0": -1})
    verdict = judge(data)
    assert (verdict.rate_changed, verdict.learned, verdict.placebo.n_units) == (True, learned, 7)


def test_a_fall_while_the_unit_had_an_alarm_is_not_called_learning():
    verdict = judge(session(0.1, side="down", suspect={"t": [(100 * S, 180 * S)]}))
    assert (verdict.learned, verdict.undecided) == (None, "suspect_unit")
    assert np.isnan(verdict.drift_p)
    assert judge(session(0.1, side="down", suspect={"t": [(70 * S, 90 * S)]})).learned


@pytest.mark.parametrize(
    ("side", "silent_s"), [("down", (100, 180)), ("down", (142, 180)), ("up", (0, 70))]
)
def test_a_target_that_was_lost_or_gained_has_not_learned(side, silent_s):
    data = session(1, side=side)
    train = data.trains["t"]
    is_stray = np.arange(len(train)) % 100 == 0
    data.trains["t"] = train[is_stray | (np.digitize(train / S, silent_s) != 1)]
    verdict = judge(data)
    assert (verdict.learned, verdict.undecided) == (None, "suspect_unit")
    assert "all but silent" in words(verdict) and "drift could take" not in words(verdict)


def test_another_unit_that_was_lost_does_not_hide_learning():
    verdict = judge(session(0.5, [*STEADY, 0], side="down"))
    assert (verdict.learned, verdict.placebo.n_units) == (True, 7)
    assert f"it is at {verdict.last_third_hz / verdict.baseline_hz:.2f}" in words(verdict)


def test_time_in_which_nothing_could_be_earned_is_left_out():
    blocks = cut_blocks(("baseline", "rest", 1), ("bmi", "bmi", 2), ("capped", "bmi", 1))
    trains = stepping_trains({"t": (15, 30, 2)}, blocks)
    whole = [blocks[0], blocks[1]._replace(stop_ns=240 * S)]
    data = as_dataset(trains, whole, members={"t": 1})
    assert judge(data).last_third_hz < 5
    assert judge(replace(data, idle=[(180 * S, 240 * S)])).last_third_hz == pytest.approx(30, 0.1)


@pytest.mark.parametrize(
    ("keys", "drawn", "said"),
    [
        ({"target": "random"}, True, "was drawn at random"),
        ({"target": "t"}, False, "was chosen, not drawn"),
        ({"ensemble.up": "t,random"}, False, "was chosen, not drawn"),
    ],
)
def test_the_report_says_whether_the_draw_was_random(keys, drawn, said, tmp_path):
    path = write_spikes(tmp_path / "spikes.csv", population(2))
    bmiloop("replay", path, *sets({"blocks": BLOCKS} | keys), "--out", tmp_path / "s")
    verdict = judge(load_dataset(tmp_path / "s", Options()))
    assert verdict.drawn_at_random is drawn
    assert said in words(verdict)
    assert "is not known" in words(judge(session(2)))


def alternating(rates_hz):
    return judge(as_dataset(stepping_trains(rates_hz, CYCLES), CYCLES, members={"t": 1}))


def test_alternation_finds_a_small_effect_under_a_steep_drift_with_no_other_unit():
    drift_hz, in_bmi = np.linspace(60, 10, len(CYCLES)), np.arange(len(CYCLES)) % 2
    found = alternating({"t": drift_hz * (1 + 0.3 * in_bmi)})
    assert (found.learned, found.alternation.cycles) == (True, 6)
    assert found.alternation.interval[0] < 1.3 < found.alternation.interval[1]
    assert "merely responds to the task" in words(found)
    assert alternating({"t": drift_hz}).learned is False


def test_a_lone_unit_s_rise_that_lasts_through_the_rests_could_be_drift():
    found = alternating({"t": np.linspace(10, 60, len(CYCLES))})
    assert (found.learned, found.undecided) == (None, "few_units")
    assert "lasts through the rests" in words(found)


def test_alternation_s_test_is_near_scipy_s_paired_one():
    found = alternating({"t": np.random.default_rng(1).uniform(20, 40, len(CYCLES))}).alternation
    rest_hz, bmi_hz = found.rates_hz[:, ::2].mean(axis=1), found.rates_hz[:, 1]
    assert found.p == pytest.approx(stats.ttest_rel(bmi_hz, rest_hz).pvalue, abs=0.03)


def test_a_task_that_raises_every_unit_is_not_learning():
    rates_hz = 15 + 15 * (np.arange(len(CYCLES)) % 2)
    found = alternating(dict.fromkeys(["t", *"abcdefg"], rates_hz))
    assert (found.rate_changed, found.learned) == (True, False)


def test_a_change_that_lasts_through_the_rests_is_still_found():
    others = {name: [15] * len(CYCLES) for name in "abcdefg"}
    assert alternating({"t": np.linspace(15, 45, len(CYCLES)), **others}).learned


def cohort(*sessions):
    """Of (gain, side, others) for each session."""
    numbers = {
        f"day{n}": {"target": plain(judge(session(gain, others, seed=n, side=side)))}
        for n, (gain, side, others) in enumerate(sessions)
    }
    return analyze_cohort("conditioning", as_members(numbers), {}, Options())


def test_an_up_learner_and_a_down_learner_do_not_cancel():
    found = cohort(*[(2, "up", STEADY), (0.5, "down", STEADY)] * 3)
    assert found.claims()["learned"] is True
    target = found.numbers()["target"]
    assert (target["learned"], target["up"], target["down"]) == (6, 3, 3)
    assert target["delta_fr_last_third"]["signed_rank_p"] == 2 / 2**6
    assert cohort_report.answer(found)[0] == "Across sessions, the targets learned."


@pytest.mark.parametrize(("down_gain", "learned"), [(0.5, True), (2, False)])
def test_up_against_down_beats_drift_with_no_other_units(down_gain, learned):
    claims = cohort(*[(2, "up", []), (down_gain, "down", [])] * 4).claims()
    assert claims["learned"] is claims["up_exceeds_down"] is learned


def test_lone_units_that_all_rose_could_be_drift():
    found = cohort(*[(2, "up", [])] * 8)
    assert found.claims()["learned"] is None
    assert found.numbers()["target"]["cannot_tell"] == 8
    assert "cannot tell learning from drift" in cohort_report.answer(found)[0]


def test_one_session_that_can_be_tested_does_not_speak_for_those_that_cannot():
    found = cohort(*[(2, "up", [])] * 3, (1, "up", STEADY))
    assert found.claims()["learned"] is None
    assert "Pooled over the 1 session with a test" in cohort_report.answer(found)[1]
    assert cohort((2, "up", []), *[(1, "up", STEADY)] * 3).claims()["learned"] is False


@pytest.fixture
def two_days(tmp_path, monkeypatch):
    """Unit t rises on the first day, and u0 falls on the second."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "blocks.csv").write_text("kind,start_s,stop_s\nrest,0,60\nbmi,60,180\n")
    days = population(2), population(1, [0.5, *STEADY])
    return [write_spikes(tmp_path / f"day{n}.csv", trains) for n, trains in enumerate(days, 1)]


def test_another_rig_s_sessions_each_get_their_target_and_side(two_days, tmp_path):
    (tmp_path / "t.csv").write_text("Session,Target,Side\nday1,,\nday2.csv,u0,Down\n")
    options = {"blocks": "blocks.csv", "target": "t", "targets": "t.csv"}
    assert analyze("conditioning", two_days, **options)["target"]["learned"] == 2
    assert analyze("conditioning", two_days[1], **options)["claims"]["learned"] is True
    alone = analyze("conditioning", two_days[1], blocks="blocks.csv", target="u0", side="down")
    assert alone["claims"]["learned"] is True


@pytest.mark.parametrize(
    ("table", "problem"),
    [
        ("session,target\nday2,t\n", "has no row for day1.csv"),
        ("session,target\nday1,t\nday1,u0\n", "rows that disagree"),
        ("session,side\nday1,left\n", "the side is 'left'"),
        ("session,unit\nday1,t\n", "needs a column named target"),
    ],
)
def test_a_bad_table_of_targets_is_named(table, problem, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.csv").write_text(table)
    with pytest.raises(InputError, match=problem):
        analyze("conditioning", "day1.csv", targets="t.csv")


def test_a_side_that_is_neither_is_refused(tmp_path):
    done = bmiloop("analyze", "conditioning", "x", "--side", "left", "--out", tmp_path, status=2)
    assert "--side must be up or down" in done.stderr
