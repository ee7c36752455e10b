"""The numbers of `analyze states`, on made-up sessions whose answer is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from bmiloop.analysis import state_space
from bmiloop.results.options import Options
from bmiloop.results.states.claims import MATCHED_TITLE
from bmiloop.results.states.cohort import summarize
from bmiloop.results.states.conditions import choose_conditions
from bmiloop.results.states.segments import Segment, before_reward, usable_trials
from bmiloop.results.states.session import analyze
from support.reference import S
from support.studies import KINDS, as_members, leaning_cohort, states_like, two_states

QUICK = Options(resamples=200, gpfa=False)


@pytest.mark.parametrize(("like", "sign"), [("observation", 1), ("movement", -1)])
def test_the_planted_state_is_found(like, sign):
    results = states_like(like)
    for part in results.rate_similarity, results.correlation_similarity:
        assert part.found.index == pytest.approx((1 + sign) / 2, abs=0.1)
    numbers = results.numbers()
    assert numbers["rate_similarity"]["chance"] == 2 / 10
    assert numbers["correlation_similarity"]["chance"] == 2 / 6
    assert numbers["rate_similarity"]["directions"] == ["a", "b"]
    assert sign * numbers["alignment"]["difference"] > 0
    state = KINDS | {"bmi": like}
    for pair in numbers["rate_differences"] + numbers["correlation_differences"]:
        assert (pair["p"] < 0.05) == (state[pair["first"]] != state[pair["second"]])


def test_the_numbers_follow_the_seed_and_not_the_target_or_gpfa(monkeypatch):
    monkeypatch.setattr(state_space, "MAX_ITERATIONS", 2)
    first = states_like("observation").numbers()
    assert list(first.pop("skipped")) == ["State space"]
    data = two_states()
    silenced = replace(data, trains=data.trains | {"8": np.array([0])})
    assert analyze(silenced, Options(resamples=200)).numbers() == first
    reseeded = analyze(data, Options(seed=1, resamples=200, gpfa=False)).numbers()
    assert reseeded["alignment"]["pairs"] != first["alignment"]["pairs"]


def test_chance_follows_the_blocks_and_the_events_that_there_are():
    data = two_states(kinds={label: KINDS[label] for label in ("move1", "watch", "bmi")})
    results = analyze(replace(data, trials=[t._replace(onset_ns=None) for t in data.trials]), QUICK)
    assert results.rate_similarity.found.chance == 2 / 5
    assert results.correlation_similarity.found.chance == 2 / 4
    assert [block.label for block in results.alignment.found.without_onsets] == ["move1"]


@pytest.mark.parametrize(
    ("directions", "kept", "scarce"),
    [("aaabbbc", {"a", "b"}, ["c"]), ("aaabc", {None}, ["b", "c"])],
)
def test_scarce_directions_are_left_out_or_pooled(directions, kept, scarce):
    wanted = dict.fromkeys(("movement", "observation"), (before_reward(800),))
    conditions = choose_conditions(two_states(directions=directions), wanted)
    assert {condition.direction for condition in conditions.chosen} == kept
    assert conditions.scarce == scarce


def test_segments_that_leave_the_block_or_touch_a_gap_are_not_used():
    data = replace(two_states(directions="abcd"), missing=[(12 * S + S // 10, 13 * S)])
    usable = usable_trials(data, data.blocks[0], [Segment("reward", -5500, 1000)])
    assert [trial.direction for trial in usable] == ["d"]


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"blocks": []}, "Give --blocks"),
        ({"trains": {"1": np.array([0]), "8": np.array([0])}}, "3 units besides the target"),
    ],
)
def test_a_session_that_supports_nothing_says_why(change, why):
    numbers = analyze(replace(two_states(directions="abc"), **change), Options()).numbers()
    assert list(numbers) == ["claims", "target", "n_units", "skipped"]
    assert set(numbers["claims"].values()) == {None}
    assert [why in reason for reason in numbers["skipped"].values()] == [True] * 7


def test_without_trials_only_the_paper_s_parts_are_skipped():
    numbers = analyze(replace(two_states(), trials=[]), Options()).numbers()
    assert ["Give --trials" in reason for reason in numbers["skipped"].values()] == [True] * 6
    assert None not in numbers["claims"].values()


def test_without_a_bmi_block_the_rest_goes_on():
    results = analyze(two_states(kinds={"move1": "movement", "watch": "observation"}), QUICK)
    numbers = results.numbers()
    assert [pair["p"] < 0.05 for pair in numbers["rate_differences"]] == [True]
    assert "rate_similarity" not in numbers and "difference" not in numbers["alignment"]


def test_a_cohort_is_tested_against_each_sessions_chance():
    results = summarize(leaning_cohort(), QUICK)
    rates, alignment = results.rate_similarity.found, results.alignment.found
    assert rates.n == 12 and max(rates.p, alignment.p) < 0.05
    assert set(results.claims().values()) == {None}  # the paper's statistics claim nothing
    assert rates.chances.tolist() == [0.2] * 9 + [0.7] * 3
    assert rates.paper_p == stats.wilcoxon(rates.indices - rates.chances).pvalue
    assert (alignment.p, alignment.paper_p) == (stats.wilcoxon(alignment.matched).pvalue, 1)
    skipped = results.numbers()["skipped"]
    assert list(skipped) == [MATCHED_TITLE, "Which state are the BMI block's correlations like?"]


def test_one_session_is_no_evidence():
    members = as_members({"only": {"rate_similarity": {"index": 1.0, "chance": 0.2}}})
    assert summarize(members, QUICK).rate_similarity.found.p > 0.05
