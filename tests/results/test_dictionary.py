from dataclasses import replace

import pytest

from bmiloop import analyze
from bmiloop.analysis.dictionary.distance import hellinger
from bmiloop.errors import InputError
from bmiloop.results.dictionary import session
from bmiloop.results.dictionary.cohort import summarize
from bmiloop.results.dictionary.epochs import Epoch, find_rests, find_task
from bmiloop.results.dictionary.study import count_words, narrow, prepare
from bmiloop.results.load import load_dataset
from bmiloop.results.options import Options
from bmiloop.results.tables import Block
from support.cli import bmiloop, sets
from support.reference import MS, S, read_rows
from support.studies import (
    REST_MAZE_REST,
    as_members,
    converging_cohort,
    dictionary_without_a_later_rest,
    paired_units,
)

RAT = {"units": "1-20", "epochs": "epochs.csv", "trials": "trials.csv"}


@pytest.fixture(scope="module")
def traced(tmp_path_factory):
    """The results of a session in which units 0 and 1 fire together from the task on."""
    table = tmp_path_factory.mktemp("traced") / "position.csv"
    table.write_text("time_s,x\n0,0\n160,50\n")
    options = Options(resamples=100, behavior=str(table), features=("x",))
    return session.analyze(paired_units([(0, 1, (60, 160))]), options)


def test_all_the_published_distances_are_matched(shared):
    folder = shared / "data/rat-pfc-sleep-task-sleep"
    study = prepare(load_dataset(folder / "spikes.csv", Options(**RAT)), Options(**RAT))
    assert study.roles() == ("pre_sleep", "trials after learning", "post_sleep")
    assert study.behaviour.learned_from == 13
    spans = [study.epochs[label].spans for label in ("pre_sleep", "trials", "post_sleep")]
    rows = read_rows(folder / "published_results.csv")
    assert len(rows) == 8
    for row in rows:
        pre, trials, post = count_words(study.trains, spans, float(row["bin_ms"])).counts
        assert hellinger(trials, pre) == pytest.approx(float(row["hellinger_trials_pre"]), abs=2e-4)
        assert hellinger(trials, post) == pytest.approx(
            float(row["hellinger_trials_post"]), abs=2e-4
        )


def test_a_pair_that_fires_together_from_the_task_on_leaves_a_trace(traced):
    found, numbers = traced.findings, traced.numbers()
    assert "skipped" not in numbers
    assert numbers["claims"] == {"trace": True, "trace_beyond_rates": True, "moved_away": False}
    assert max(numbers["change"]["p"], numbers["convergence"]["p"]) < 0.05
    assert [model["p"] < 0.05 for model in numbers["raster_model"].values()] == [False, True]
    assert numbers["behaviour"] == {"group": "learning", "learning_trial": 9, "strategy": None}
    assert numbers["hellinger"]["trials"]["late"] == numbers["hellinger"]["late"]["trials"]
    early, late = (numbers["coactivation"]["epochs"][label] for label in ("early", "late"))
    assert early["share"][1] / early["shuffled"][1] == pytest.approx(1, abs=0.05)
    assert late["share"][1] / late["shuffled"][1] > 1.1
    outcome = found.outcome.found
    assert (outcome.units[0], outcome.words.change[0]) == (["0", "1"], 1)


def test_a_cohort_pools_the_words_that_its_sessions_stored(traced):
    members = as_members({"day1": traced.numbers(), "day2": traced.numbers()})
    results = summarize(members, Options(resamples=20))
    change = traced.findings.outcome.found.words.change.tolist()
    assert results.outcome.found.test.change.tolist() == change + change
    assert results.position.found.test.change.tolist() == change + change


def test_the_paper_s_figures_get_each_session_s_own_numbers(traced):
    numbers = traced.numbers()
    results = summarize(as_members({"day1": numbers}), Options(resamples=20))
    (words,), (distances,), (rates,) = (
        part.found["learning"] for part in (results.words, results.distances, results.rates)
    )
    to_task = numbers["hellinger"]["trials after learning"]
    assert distances.hellinger.tolist() == [to_task["early"], to_task["late"]]
    assert distances.by_bin[1] == pytest.approx(numbers["convergence"]["hellinger"])
    assert distances.kl_mean == pytest.approx(numbers["convergence"]["kl"], abs=4 * distances.kl_sd)
    assert len(numbers["robustness"]["few_units"]) == 15
    assert rates.median_hz == pytest.approx([15, 15], abs=0.5)
    assert rates.to_task[0] == pytest.approx(to_task["late"])
    assert [shares[2:].sum() for shares in rates.share_by_active_units] == pytest.approx(
        words.coactive[:, 1]
    )


def test_where_no_word_repeats_the_tests_use_fewer_units_unless_they_were_chosen():
    data = paired_units()
    whole = prepare(data, Options(bin_ms=25))
    sample = narrow(replace(whole, targets=["7", "12"]))
    assert (len(sample.units), {"7", "12"} <= set(sample.units)) == (10, True)
    assert sample.rarity() < whole.rarity() / 2
    chosen = prepare(data, Options(bin_ms=25, units="0-15"))
    assert narrow(chosen) is chosen


def test_gaps_and_time_outside_the_recording_are_not_silence():
    blocks = [*REST_MAZE_REST[:2], Block("late", "rest", 120 * S, 900 * S)]
    blocks.append(Block("never", "rest", 900 * S, 990 * S))
    gaps = [(10 * S, 20 * S), (15 * S, 18 * S), (59 * S, 63 * S)]
    study = prepare(paired_units(blocks=blocks, missing=gaps), Options())
    assert study.epochs["early"].spans == [(0, 10 * S), (20 * S, 59 * S)]
    assert study.counts("late").sum() == 40 * S // (2 * MS)
    assert (study.empty, len(study.trial_spans)) == (["never"], 19)


def test_without_rests_blocks_of_one_kind_are_compared():
    kinds = {"m1": "movement", "watch": "observation", "bmi": "bmi", "m2": "movement"}
    epochs = {n: Epoch(kind, [(t, t + 1)]) for t, (n, kind) in enumerate(kinds.items())}
    assert find_task(epochs) == "bmi"
    assert find_rests(epochs, [(2, 3)]) == ("m1", "m2")


def test_with_no_epoch_after_the_task_the_distances_are_still_given():
    numbers = dictionary_without_a_later_rest().numbers()
    assert 0 < numbers["hellinger"]["early"]["trials"] < 0.2
    assert "wholly after it" in numbers["skipped"]["Did the words change, and towards the task?"]


def test_a_position_must_be_named(tmp_path):
    (table := tmp_path / "position.csv").write_text("time_s,x,y\n0,0,0\n")
    with pytest.raises(InputError, match=r"--feature.*It has: time_s, x, y"):
        prepare(paired_units(), Options(behavior=str(table)))


def test_a_cohort_is_tested_by_group_against_each_session_s_chance():
    results = summarize(converging_cohort(), Options()).numbers()
    learning, stable = (results["convergence"][group] for group in ("learning", "stable"))
    assert learning["above_chance"]["sign_p"] == pytest.approx(2 / 2**8)
    assert learning["hellinger"]["mean"] == pytest.approx(-3.25)
    assert learning["hellinger"]["high"] == pytest.approx(-3.25 + 2.3646 * 0.4330, abs=1e-3)
    assert stable["above_chance"]["signed_rank_p"] > 0.2
    assert results["learning_against_others_p"] < 0.01


@pytest.mark.long
def test_the_real_session_from_files(shared):
    path = shared / "data/rat-pfc-sleep-task-sleep/spikes.csv"
    results = analyze("dictionary", path, **RAT)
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
    results = analyze("dictionary", tmp_path / "s")
    assert "skipped" not in results
    assert (results["roles"]["before"], results["roles"]["after"]) == ("rest_before", "rest_after")
    assert results["units"] > 64 > len(results["tested_units"])
    assert results["change"]["chance"] < 0.5 < results["hellinger"]["rest_before"]["rest_after"]
