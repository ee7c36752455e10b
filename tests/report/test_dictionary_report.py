"""The dictionary's answer is worded from its claims, and its figures are drawn."""

import json
from dataclasses import replace

import numpy as np
import pytest

from bmiloop.report.dictionary import cohort, session
from bmiloop.report.dictionary.drift import describe_trace
from bmiloop.report.folder import claim
from bmiloop.report.page import Report
from bmiloop.results.dictionary.cohort import summarize
from bmiloop.results.dictionary.drift import compare_with_drift
from bmiloop.results.dictionary.session import analyze
from bmiloop.results.dictionary.study import prepare
from bmiloop.results.options import Options
from support.reference import S, read_rows
from support.reports import count_figures, write_report
from support.scores import scored_sessions
from support.studies import (
    REST_MAZE_REST,
    as_members,
    converging_cohort,
    dictionary_without_a_later_rest,
    paired_units,
    write_dataset,
)

NOTHING = {"trace": False, "trace_beyond_rates": False, "moved_away": False}


@pytest.mark.parametrize(
    ("claims", "words"),
    [
        ({}, "Rest activity shows no clear trace of the task beyond drift."),
        ({"moved_away": True}, "Rest activity moved away from"),
        ({"trace": True}, "not shown to be more than a change of rates"),
        ({"trace": True, "trace_beyond_rates": True}, "beyond what their rates explain"),
    ],
)
def test_a_session_s_words_follow_its_claims_and_not_its_numbers(claims, words):
    found = compare_with_drift(prepare(paired_units(), Options()))
    lines = describe_trace(NOTHING | claims, found)
    assert words in " ".join(lines)
    assert ("moved towards" in lines[0]) == ("trace" in claims)


def test_the_answer_says_when_no_trace_can_be_looked_for_and_when_words_are_rare():
    results = dictionary_without_a_later_rest()
    assert results.claims() == dict.fromkeys(NOTHING)
    headline, why = session.answer(results)
    assert headline.startswith("No trace can be looked for")
    assert "cannot tell" in why
    assert "rest-bmi-rest" in why
    rare = replace(results.vocabulary, result=replace(results.vocabulary.found, rarity=0.3))
    assert "Many words are rare" in session.answer(replace(results, vocabulary=rare))[-1]


@pytest.mark.parametrize(
    ("sessions", "words"),
    [
        (scored_sessions(neither=[3] * 5), "Too few sessions to tell"),
        (scored_sessions(neither=[1, -1] * 4), "Over 8 sessions, there is no clear trace"),
        (scored_sessions("away", stable=[1] * 8), "after the task moved away from"),
        (scored_sessions("coactivation", stable=[1] * 8), "beyond what their rates explain"),
        (scored_sessions(learning=[1] * 9, stable=[-1] * 9), "9 learning sessions, activity after"),
        (scored_sessions(learning=[1] * 9, stable=[-1] * 9), "is larger in learning sessions"),
        (scored_sessions(learning=[1] * 9, stable=[1] * 9), "is not shown to be larger"),
        (scored_sessions(stable=[1] * 8) | {"short": {}}, "cannot tell it from drift: short."),
    ],
)
def test_a_cohort_s_answer(sessions, words):
    assert words in " ".join(cohort.answer(summarize(as_members(sessions), Options())))


def test_the_paper_s_convergence_alone_is_no_finding():
    results = summarize(converging_cohort(), Options())
    assert results.numbers()["convergence"]["learning"]["above_chance"]["signed_rank_p"] < 0.01
    assert results.claims() == dict.fromkeys([*NOTHING, "more_in_learning"])
    assert "cannot tell" in cohort.answer(results)[0]


def test_a_dictionary_is_drawn_and_its_cohort_reuses_it(tmp_path, drawn, one_process, request):
    path = write_dataset(tmp_path / "rig", paired_units([(0, 1, (60, 160))]))
    (tmp_path / "rig/position.csv").write_text("time_s,x\n0,0\n160,50\n")
    options = {key: tmp_path / "rig" / f"{key}.csv" for key in ("blocks", "trials")}
    options |= {"resamples": 50, "behavior": tmp_path / "rig/position.csv", "feature": "x"}
    claim(out := tmp_path / "out")
    first = out / "sessions/spikes.csv"
    answer = write_report("dictionary", [path], first, **options)
    assert answer[0] == "Rest activity moved towards that of the task."
    top = read_rows(first / "tables/coactivation_words.csv")[0]
    assert (top["units"], float(top["change"])) == ("0 + 1", 1)

    request.getfixturevalue("undrawn")
    answer = write_report("dictionary", [path, path], out, **options)
    assert answer[0].startswith("Too few sessions to tell")
    assert len(list(out.glob("figures/*.svg"))) == 10
    assert count_figures(first) == 9  # they would be empty, had it been analysed again


@pytest.mark.long
@pytest.mark.timeout(300)
def test_odd_sessions_and_their_cohort_are_drawn_without_a_warning(tmp_path_factory):
    data = paired_units()
    sparse = {"a": np.array([1, 70, 159]) * S, "b": np.array([2, 71, 130]) * S}
    short = [*REST_MAZE_REST[:2], REST_MAZE_REST[2]._replace(stop_ns=121 * S)]
    odd = {
        "one": replace(data, trains={"0": data.trains["0"]}),
        "sparse": replace(data, trains=sparse),
        "silent": replace(data, trains=data.trains | {"x": np.zeros(0, np.int64)}, trials=[]),
        "gaps": replace(data, missing=[(10 * S, 50 * S), (70 * S, 100 * S)]),
        "short": replace(data, blocks=short),
        "no later rest": replace(data, blocks=short[:2]),
    }
    sessions = {}
    for name, each in odd.items():
        results = analyze(each, Options(resamples=20))
        session.show(report := Report(tmp_path_factory.mktemp("odd"), name), results)
        sessions[name] = json.loads(json.dumps(results.numbers(), allow_nan=False))
        assert not any(sessions[name]["claims"].values())
        assert ("cannot tell" in " ".join(report.answer)) == (results.claims()["trace"] is None)
    for chosen in (sessions, {"one": sessions["one"]}, {"sparse": sessions["sparse"]}):
        results = summarize(as_members(chosen), Options(resamples=20))
        cohort.show(report := Report(tmp_path_factory.mktemp("odd"), "cohort"), results)
        assert "cannot tell" in " ".join(report.answer)
