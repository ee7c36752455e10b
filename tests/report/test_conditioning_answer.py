"""How the results of conditioning are put into words. Nothing is drawn here."""

from dataclasses import replace

import numpy as np
import pytest

from bmiloop.analysis import NotEnoughData
from bmiloop.report.conditioning import cohort as conditioning_cohort
from bmiloop.report.conditioning.verdict import describe_verdict
from bmiloop.results.analyses import analyze_cohort
from bmiloop.results.conditioning.verdict import judge
from bmiloop.results.options import Options
from support.reference import S
from support.studies import as_members, two_states


def test_a_silent_target_has_no_index():
    data = replace(two_states(), trains={"8": np.array([383 * S])})
    assert describe_verdict(judge(data), learned=False) == [
        "8 shows no clear learning.",
        "It was silent in watch and in the last third of bmi.",
    ]


def test_a_cohort_names_the_sessions_that_have_no_verdict():
    sessions = {"day1": {"target": {"learned": True}}, "day2": {"target": {"learned": None}}}
    results = analyze_cohort("conditioning", as_members(sessions), {}, Options())
    lines = conditioning_cohort.answer(results)
    assert lines[1].startswith("The target learned in 1 of 1 session.")
    assert lines[-1] == "Not counted, as yoked or for want of a verdict: day2."


def test_units_that_the_placebo_test_left_out_are_accounted_for():
    data = two_states()
    data = replace(data, trains={**data.trains, "silent": np.array([383 * S])})
    found = judge(data)
    text = " ".join(describe_verdict(found, found.learned))
    assert f"Judged by {found.n_others - 1} other units" in text
    assert f"Of all {found.n_others} other units, including 1 left out of that test" in text


def test_a_table_that_was_given_is_not_asked_for():
    data = two_states()
    data = replace(data, blocks=[block for block in data.blocks if block.kind != "movement"])
    with pytest.raises(NotEnoughData, match=r"no movement block\.$"):
        data.blocks_of("movement")
    with pytest.raises(NotEnoughData, match="Give --blocks"):
        replace(data, blocks=[]).blocks_of("movement")
    assert "Give --trials" not in str(data.lacks_trials("no trial was rewarded."))
    assert "Give --trials" in str(replace(data, trials=[]).lacks_trials("no trial was rewarded."))
