"""How results are put into words. Nothing is drawn here."""

from dataclasses import replace

import numpy as np
import pytest

from bmiloop.report.conditioning import cohort as conditioning_cohort
from bmiloop.report.conditioning.verdict import describe_verdict
from bmiloop.report.dictionary import cohort as dictionary_cohort
from bmiloop.report.dictionary import session as dictionary_session
from bmiloop.report.dictionary.trace import describe_trace
from bmiloop.report.states import cohort as states_cohort
from bmiloop.report.states import session as states_session
from bmiloop.results.analyses import analyze_cohort
from bmiloop.results.conditioning.verdict import judge
from bmiloop.results.dictionary.study import prepare
from bmiloop.results.dictionary.trace import find_trace
from bmiloop.results.options import Options
from support.reference import S
from support.studies import (
    as_members,
    converging_cohort,
    dictionary_without_a_later_rest,
    leaning_cohort,
    paired_units,
    states_like,
    two_states,
)


def summarize(analysis, members):
    return analyze_cohort(analysis, members, {}, Options())


def test_a_silent_target_has_no_index():
    data = replace(two_states(), trains={"8": np.array([383 * S])})
    assert describe_verdict(judge(data), learned=False) == [
        "8 shows no clear learning.",
        "It was silent in watch and in the last third of bmi.",
    ]


def test_a_cohort_names_the_sessions_that_have_no_verdict():
    sessions = {"day1": {"target": {"learned": True}}, "day2": {"target": {"learned": None}}}
    lines = conditioning_cohort.answer(summarize("conditioning", as_members(sessions)))
    assert lines[1].startswith("The target learned in 1 of 1 session.")
    assert lines[-1] == "Not counted, as yoked or for want of a verdict: day2."


@pytest.mark.parametrize(
    ("like", "unlike"), [("observation", "movement"), ("movement", "observation")]
)
def test_the_planted_state_is_the_answer(like, unlike):
    headline, _, pairs, _ = states_session.answer(states_like(like))
    assert f"rates and correlations are closer to {like} than to {unlike}" in headline
    assert f"rates differ in {4 if like == 'observation' else 3} of 6" in pairs


def test_a_cohort_s_headline_names_each_measure_s_state():
    assert states_cohort.answer(summarize("states", leaning_cohort()))[0].endswith(
        "closer to observation in its rates, and closer to movement in its subspace."
    )
    one = as_members({"only": {"rate_similarity": {"index": 1.0, "chance": 0.2}}})
    assert "do not show" in states_cohort.answer(summarize("states", one))[0]


def test_each_verdict_on_a_trace_has_its_own_headline():
    trace = find_trace(prepare(paired_units(), Options(resamples=20)))
    for verdict, words in {
        "towards": "Rest activity moved towards",
        "away": "moved away from",
        "changed": "changed, but not clearly towards",
        "too_rare": "Too few words repeat",
        "no_trace": "shows no clear trace",
    }.items():
        assert words in describe_trace(replace(trace, verdict=verdict))[0]


def test_the_answer_says_when_no_trace_can_be_looked_for_and_when_words_are_rare():
    results = dictionary_without_a_later_rest()
    (headline,) = dictionary_session.answer(results)
    assert headline.startswith("No trace can be looked for")
    rare = replace(results.vocabulary, result=replace(results.vocabulary.found, rarity=0.3))
    assert "Many words are rare" in dictionary_session.answer(replace(results, vocabulary=rare))[-1]


def test_learning_sessions_lead_a_cohort_s_answer():
    headline = dictionary_cohort.answer(summarize("dictionary", converging_cohort()))[0]
    assert "8 learning sessions, activity after the task moved towards" in headline
