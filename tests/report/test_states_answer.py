"""The wording of the answer of `analyze states`, which must follow its claims and nothing else."""

from dataclasses import replace

import pytest

from bmiloop.report.page import Report
from bmiloop.report.states import cohort, session
from bmiloop.results.options import Options
from bmiloop.results.states.claims import Closeness
from bmiloop.results.states.cohort import summarize
from bmiloop.results.states.session import analyze
from support.studies import KINDS, as_members, leaning_cohort, states_like, two_states


@pytest.mark.parametrize("like", ["observation", "movement"])
def test_the_planted_state_is_the_answer(like):
    headline, _, paper = session.answer(states_like(like))
    assert headline.endswith(f"is closer to {like} in its rates, correlations and subspace.")
    assert paper.startswith("The paper's statistics, which drift alone can raise: similarity")


def test_the_papers_statistics_make_no_finding():
    results = states_like("observation")
    tests = dict.fromkeys(results.matched.found.tests, Closeness(2, 0.14))
    matched = replace(results.matched, result=replace(results.matched.found, tests=tests))
    headline, *support = session.answer(replace(results, matched=matched))
    assert "not shown to be closer to either state" in headline
    assert not any(words in line for line in support for words in ("closer", "differ "))
    headline, why, _ = cohort.answer(summarize(leaning_cohort(), Options()))
    assert "cannot tell" in headline and why.startswith("It takes 3 sessions")


def test_without_a_last_movement_block_the_answer_is_the_design_that_could_tell():
    data = two_states(directions="aaa", kinds=dict(list(KINDS.items())[:3]))
    headline, why, _ = session.answer(analyze(data, Options(resamples=20, gpfa=False)))
    assert "cannot tell" in headline
    assert "(move1, watch, bmi)" in why and "BMI and movement again" in why


def test_a_cohort_s_headline_names_each_measure_s_state(tmp_path, drawn):
    def numbers(z):
        scores = {"rates": z, "correlations": z - 4, "subspace": -z}
        return {"matched": {"tests": {measure: {"z": z} for measure, z in scores.items()}}}

    sessions = {f"day{z}": numbers(z) for z in (3, 3.5, 4.5, 5)} | {"short": {}}
    cohort.show(report := Report(tmp_path, ""), summarize(as_members(sessions), Options()))
    headline, support = report.answer
    assert headline.endswith("observation in its rates, but closer to movement in its subspace.")
    assert "in 4 of 5 sessions" in support
