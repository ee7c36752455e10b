from dataclasses import replace

import numpy as np
import pytest

from bmiloop.analysis.dictionary.distance import hellinger
from bmiloop.errors import InputError
from bmiloop.report.cohort import analyze_session
from bmiloop.report.dataset import load_dataset
from bmiloop.report.dictionary import analyze, design, summarize, trace
from bmiloop.report.dictionary.study import count_words, narrow, prepare
from bmiloop.report.options import Options
from bmiloop.report.page import Report
from bmiloop.report.tables import Block, Trial
from support.cli import bmiloop, sets, write_table
from support.reference import MS, S, read_rows

RAT = Options(units="1-20", epochs="epochs.csv", trials="trials.csv")
BLOCKS = [
    Block("early", "rest", 0, 60 * S),
    Block("maze", "movement", 60 * S, 120 * S),
    Block("late", "rest", 120 * S, 160 * S),
]


@pytest.fixture
def report(tmp_path, undrawn):
    return Report(tmp_path, "")


def made_up(path, pairs=(), blocks=BLOCKS, missing=()):
    """16 units. Each (first, second, spans) of `pairs` fire together then, at unchanged rates."""
    rng = np.random.default_rng(0)
    trains = [np.sort(rng.integers(0, 160 * S, 2400)) for _ in range(16)]
    for first, second, (start_s, stop_s) in pairs:
        a, b = ((start_s * S <= trains[u]) & (trains[u] < stop_s * S) for u in (first, second))
        trains[second] = np.sort(np.concatenate([trains[second][~b], trains[first][a]]))
    starts = range(60 * S, 120 * S, 3 * S)
    trials = [
        Trial("maze", "", t, t + 2 * S, *[None] * 4, t + 2 * S if n >= 8 else None)
        for n, t in enumerate(starts)
    ]
    named = {str(unit): train for unit, train in enumerate(trains)}
    plain = load_dataset(write_table(path / "spikes.csv", {"0": 1}, 160), Options())
    changes = {"trains": named, "blocks": blocks, "trials": trials, "missing": list(missing)}
    return replace(plain, start_ns=0, stop_ns=160 * S, **changes)


def test_all_the_published_distances_are_matched(shared):
    folder = shared / "data/rat-pfc-sleep-task-sleep"
    study = prepare(load_dataset(folder / "spikes.csv", RAT), RAT)
    assert study.roles() == ("pre_sleep", "trials after learning", "post_sleep")
    assert study.conduct.learned_from == 13
    spans = [study.epochs[label].spans for label in ("pre_sleep", "trials", "post_sleep")]
    rows = read_rows(folder / "published_results.csv")
    assert len(rows) == 8
    for row in rows:
        pre, trials, post = count_words(study.trains, spans, float(row["bin_ms"])).counts
        assert hellinger(trials, pre) == pytest.approx(float(row["hellinger_trials_pre"]), abs=2e-4)
        assert hellinger(trials, post) == pytest.approx(
            float(row["hellinger_trials_post"]), abs=2e-4
        )


def test_a_pair_that_fires_together_from_the_task_on_leaves_a_trace(tmp_path, report):
    (table := tmp_path / "position.csv").write_text("time_s,x\n0,0\n160,50\n")
    options = Options(resamples=100, behavior=str(table), features=("x",))
    analyze(made_up(tmp_path, [(0, 1, (60, 160))]), options, report)
    results = report.results
    assert "skipped" not in results
    assert report.answer[0] == "Rest activity moved towards that of the task."
    assert report.answer[3].startswith("Only late is nearer to the task than its rates explain")
    assert results["behaviour"] == {"group": "learning", "learning_trial": 9, "strategy": None}
    assert results["hellinger"]["trials"]["late"] == results["hellinger"]["late"]["trials"]
    early, late = (results["coactivation"]["epochs"][label] for label in ("early", "late"))
    assert early["share"][1] / early["shuffled"][1] == pytest.approx(1, abs=0.05)
    assert late["share"][1] / late["shuffled"][1] > 1.1
    top = read_rows(tmp_path / "tables/coactivation_words.csv")[0]
    assert (top["units"], float(top["change"])) == ("0 + 1", 1)


@pytest.mark.parametrize(
    ("pairs", "headline"),
    [
        ([], "shows no clear trace"),
        ([(0, 1, (0, 120))], "moved away from"),
        ([(0, 1, (0, 60)), (2, 3, (120, 160))], "changed, but not clearly towards"),
    ],
)
def test_other_changes_are_not_called_a_trace(tmp_path, report, pairs, headline):
    study = prepare(made_up(tmp_path, pairs), Options(resamples=100))
    trace.list_distances(study, report)
    trace.judge(study, report)
    assert headline in report.answer[0]


def test_where_no_word_repeats_the_tests_use_fewer_units_unless_they_were_chosen(tmp_path):
    data = made_up(tmp_path)
    whole = prepare(data, Options(bin_ms=25))
    sample = narrow(whole, ["7", "12"])
    assert (len(sample.units), {"7", "12"} <= set(sample.units)) == (10, True)
    assert sample.rarity() < whole.rarity() / 2
    chosen = prepare(data, Options(bin_ms=25, units="0-15"))
    assert narrow(chosen, []) is chosen


def test_gaps_and_time_outside_the_recording_are_not_silence(tmp_path):
    blocks = [*BLOCKS[:2], Block("late", "rest", 120 * S, 900 * S)]
    blocks.append(Block("never", "rest", 900 * S, 990 * S))
    gaps = [(10 * S, 20 * S), (15 * S, 18 * S), (59 * S, 63 * S)]
    study = prepare(made_up(tmp_path, blocks=blocks, missing=gaps), Options())
    assert study.epochs["early"].spans == [(0, 10 * S), (20 * S, 59 * S)]
    assert study.counts("late").sum() == 40 * S // (2 * MS)
    assert (study.empty, len(study.trial_spans)) == (["never"], 19)


def test_without_rests_blocks_of_one_kind_are_compared():
    kinds = {"m1": "movement", "watch": "observation", "bmi": "bmi", "m2": "movement"}
    epochs = {n: design.Epoch(kind, [(t, t + 1)]) for t, (n, kind) in enumerate(kinds.items())}
    assert design.find_task(epochs) == "bmi"
    assert design.find_rests(epochs, [(2, 3)]) == ("m1", "m2")


def test_with_no_epoch_after_the_task_the_distances_are_still_given(tmp_path, report):
    analyze(made_up(tmp_path, blocks=BLOCKS[:2]), Options(resamples=20), report)
    assert report.answer[0].startswith("No trace can be looked for")
    assert 0 < report.results["hellinger"]["early"]["trials"] < 0.2


def test_a_position_must_be_named(tmp_path):
    (table := tmp_path / "position.csv").write_text("time_s,x,y\n0,0,0\n")
    with pytest.raises(InputError, match=r"--feature.*It has: time_s, x, y"):
        prepare(made_up(tmp_path), Options(behavior=str(table)))


def test_a_cohort_is_tested_by_group_against_each_session_s_chance(report):
    def session(group, score, chance):
        convergence = {"hellinger": score, "chance": chance, "kl": None}
        return {"behaviour": {"group": group}, "convergence": convergence}

    sessions = {f"l{n}": session("learning", -5 + n / 2, -10) for n in range(8)}
    sessions |= {f"s{n}": session("stable", 7 + n * (-1) ** n, 7.5) for n in range(4)}
    summarize(sessions | {"unusable": {}}, Options(), report)
    learning, stable = (report.results["convergence"][g] for g in ("learning", "stable"))
    assert "8 learning sessions, activity after the task moved towards" in report.answer[0]
    assert learning["above_chance"]["sign_p"] == pytest.approx(2 / 2**8)
    assert learning["hellinger"]["mean"] == pytest.approx(-3.25)
    assert learning["hellinger"]["high"] == pytest.approx(-3.25 + 2.3646 * 0.4330, abs=1e-3)
    assert stable["above_chance"]["signed_rank_p"] > 0.2
    assert report.results["learning_against_others_p"] < 0.01


@pytest.mark.long
def test_the_real_session_from_files_to_report(shared, tmp_path):
    path = shared / "data/rat-pfc-sleep-task-sleep/spikes.csv"
    results = analyze_session("dictionary", path, RAT, tmp_path / "out")
    assert results["hellinger"]["pre_sleep"]["trials"] == pytest.approx(0.113486, abs=1e-5)
    assert results["hellinger"]["trials"]["post_sleep"] == pytest.approx(0.107718, abs=1e-5)
    assert results["words"]["pre_sleep"]["bins"] == pytest.approx(270_011, abs=1)
    assert results["raster_model"]["post_sleep"]["models"] == 1000


@pytest.mark.long
@pytest.mark.timeout(600)
def test_the_shipped_protocol_s_sessions_need_no_options(tmp_path):
    settings = {"sim.n_e": 1000, "sim.n_i": 400, "sim.k": 100, "blocks.bmi.duration_s": 90}
    settings |= {f"blocks.rest_{when}.duration_s": 30 for when in ("before", "after")}
    bmiloop("simulate", "rest-bmi-rest", "--seed", 1, "--out", tmp_path / "s", *sets(settings))
    results = analyze_session("dictionary", tmp_path / "s", Options(), tmp_path / "out")
    assert "skipped" not in results
    assert (results["roles"]["before"], results["roles"]["after"]) == ("rest_before", "rest_after")
    assert results["units"] > 64 > len(results["tested_units"])
    assert results["change"]["chance"] < 0.5 < results["hellinger"]["rest_before"]["rest_after"]
    assert "Many words are rare" in results["answer"][-1]
