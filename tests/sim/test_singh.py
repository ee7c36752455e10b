import json

import numpy as np
import pytest
from scipy import integrate, stats

from bmiloop.errors import InputError
from bmiloop.sim.singh import reproduce
from bmiloop.sim.singh.learner import LEFT, RIGHT, STRATEGIES, Run, learn
from bmiloop.sim.singh.sessions import (
    VirtualSession,
    beta_hellinger,
    distances_to_sleep,
    learning_session,
    stable_session,
)


def run_of(strategy, rewarded):
    unused = np.zeros(len(strategy), int)
    return Run(unused, np.array(strategy), unused, np.array(rewarded, bool))


def test_a_trial_updates_only_the_chosen_strategy():
    run = run_of([0, 2, 0, 0], [1, 0, 1, 0])
    alpha, beta = run.beliefs()
    assert alpha.tolist() == [[1, 1, 1], [2, 1, 1], [2, 1, 1], [3, 1, 1], [3, 1, 1]]
    assert beta.tolist() == [[1, 1, 1], [1, 1, 1], [1, 1, 2], [1, 1, 2], [2, 1, 2]]
    assert run.mean_changes() == pytest.approx([1 / 6, 1 / 6, 3 / 4 - 2 / 3, 3 / 4 - 3 / 5])


@pytest.mark.parametrize("rule", STRATEGIES)
def test_the_agent_learns_each_rule_and_errs_at_its_mistake_rate(rule):
    run = learn(rule, 2000, 0.2, np.random.default_rng(0))
    arm_of = {"left": LEFT, "right": RIGHT, "cued": run.cue}
    assert np.array_equal(run.rewarded, run.arm == arm_of[rule])
    intended = np.choose(run.strategy, [LEFT, RIGHT, run.cue])
    assert np.mean(run.arm != intended) == pytest.approx(0.2, abs=0.03)
    assert np.mean(run.strategy[1000:] == STRATEGIES.index(rule)) > 0.97


def test_a_strategy_is_chosen_as_often_as_it_is_believed_best():
    # Beta(2, 1) beats two uniform values with chance E[v^2] = 1/2, and Beta(1, 2) with 1/6.
    runs = [learn("left", 2, 0.2, rng) for rng in np.random.default_rng(0).spawn(3000)]
    won = np.array([run.rewarded[0] for run in runs])
    repeated = np.array([run.strategy[0] == run.strategy[1] for run in runs])
    assert repeated[won].mean() == pytest.approx(1 / 2, abs=0.04)
    assert repeated[~won].mean() == pytest.approx(1 / 6, abs=0.04)


@pytest.mark.parametrize("bend", [14, 30, 56])
def test_the_learning_session_is_29_trials_around_the_bend_in_cumulative_reward(bend):
    run = run_of([0] * 100, np.arange(100) > bend)
    session = learning_session(run)
    assert session.trials == slice(bend - 14, bend + 15)
    before, after = session.halves(np.arange(100))
    assert (*before, bend, *after) == tuple(range(bend - 14, bend + 15))
    assert stable_session(run).trials == slice(71, 100)


def test_sessions_neither_overlap_nor_leave_the_run():
    for bend in range(100):
        if session := learning_session(run_of([0] * 100, np.arange(100) > bend)):
            assert session.first >= 0
            assert session.last < 71
    assert learning_session(run_of([0] * 100, [1] * 100)) is None


def test_the_distance_between_beliefs_is_hellingers():
    p, q = stats.beta(3, 7).pdf, stats.beta(12, 2).pdf
    expected, _ = integrate.quad(lambda v: (np.sqrt(p(v)) - np.sqrt(q(v))) ** 2 / 2, 0, 1)
    assert beta_hellinger(3, 7, 12, 2) == pytest.approx(expected)


def test_sleep_holds_the_beliefs_before_a_sessions_first_trial_and_after_its_last():
    late = np.arange(16, 30)  # rewards that "left" has had as trials 16 to 29 begin
    pre, post = (beta_hellinger(1 + late, 1, 1 + rewards, 1).mean() / 3 for rewards in (1, 30))
    assert distances_to_sleep(run_of([0] * 40, [1] * 40), VirtualSession(15)) == pytest.approx(
        (pre, post)
    )


def test_beliefs_settle_with_learning_as_the_paper_finds():
    figures, results = reproduce({"agents": "100"}, 1, lambda done: None)
    assert list(figures) == ["figure9"]
    learning, stable = json.loads(json.dumps(results, allow_nan=False))["across_agents"].values()
    assert learning["changes_less_after"] > 0.85
    assert learning["closer_to_post_sleep"] > 0.9
    assert stable["change_before"] < learning["change_before"] / 3
    assert stable["distance_to_pre_sleep"] < learning["distance_to_pre_sleep"] / 3
    assert stable["correct_strategy"] > 0.9


@pytest.mark.long
def test_beliefs_settle_too_where_there_is_no_rule_to_learn():
    """With mistakes on half of the trials, every strategy pays alike."""
    _, results = reproduce({"agents": "100", "mistake_rate": "0.5"}, 1, lambda done: None)
    learning, stable = results["across_agents"].values()
    assert stable["correct_strategy"] == pytest.approx(1 / 3, abs=0.1)
    assert learning["changes_less_after"] > 0.75
    assert learning["closer_to_post_sleep"] > 0.9
    assert stable["distance_to_pre_sleep"] < learning["distance_to_pre_sleep"] / 2


def test_agents_whose_reward_never_rises_are_refused(monkeypatch):
    monkeypatch.setattr("bmiloop.sim.singh.learn", lambda *_: run_of([0] * 100, [1] * 100))
    with pytest.raises(InputError, match="learning trial"):
        reproduce({"agents": "2"}, 0, lambda done: None)
