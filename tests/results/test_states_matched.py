"""The claims of `analyze states`: drift must not pass for a state, and a state must be found."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from bmiloop.analysis import NotEnoughData
from bmiloop.results.options import Options
from bmiloop.results.states.claims import MEASURES, Closeness, state_claims
from bmiloop.results.states.cohort import summarize
from bmiloop.results.states.matched import compare_at_matched_times
from bmiloop.results.states.windows import lay_out
from real_neurons import states as real
from real_neurons.shams import as_dataset, cut_blocks, read_recordings, sham_trials, share
from support.reference import S
from support.studies import as_members, states_like

KINDS = {"m": "movement", "o": "observation", "b": "bmi", "r": "rest"}


def session(order="mobm", minutes=(0.5, 1, 3.5, 0.5), log_gain=lambda time_s: 0 * time_s, seed=0):
    """Eight Poisson units, whose log rates all follow `log_gain`, each with a weight of its own."""
    rng = np.random.default_rng(seed)
    plan = [(f"{k}{n}", KINDS[k], minutes[n]) for n, k in enumerate(order)]
    blocks = cut_blocks(*plan, start_min=0.05)
    time_s = np.arange(blocks[-1].stop_ns // S + 3)
    trains = {}
    for unit, weight in enumerate(np.linspace(-1, 1, 8)):
        seconds = np.repeat(time_s, rng.poisson(10 * np.exp(weight * log_gain(time_s - 3))))
        trains[str(unit)] = np.sort(seconds * S + rng.integers(S, size=len(seconds)))
    return as_dataset(trains, blocks, sham_trials(blocks, rng))


def levels(*each_block):
    """A log gain that steps at the changes of block of the default `session`."""
    return lambda time_s: np.array(each_block, float)[np.digitize(time_s, [30, 90, 300])]


def made(claims):
    return {key for key, claim in claims.items() if claim}


def test_the_test_needs_no_trials_and_a_lost_unit_counts_as_silent_throughout():
    data = replace(session(log_gain=levels(1, 0, 0, 1)), trials=[])
    train = data.trains["0"]
    lost, silent = (
        compare_at_matched_times(replace(data, trains=data.trains | {"0": train[train < ns]}))
        for ns in (data.blocks[2].start_ns, 0)
    )
    assert lost.tests == silent.tests
    assert "closer_to_observation" in made(state_claims(lost.tests))


@pytest.mark.parametrize("like", ["observation", "movement"])
def test_a_planted_state_is_claimed_by_every_measure(like):
    claims = states_like(like).numbers()["claims"]
    assert made(claims) == {f"closer_to_{like}", *(f"{m}_closer_to_{like}" for m in MEASURES)}
    assert [type(claim) for claim in claims.values()] == [bool] * 8


@pytest.mark.parametrize(
    ("log_gain", "closer_to"),
    [
        pytest.param(levels(1, 0, 0, 1), "observation", id="like observation"),
        pytest.param(levels(1, 0, 0.7, 1), "movement", id="mostly like movement"),
        pytest.param(levels(1, 0, 0.5, 1), None, id="halfway"),
        pytest.param(levels(0, 0, 1, 0), None, id="BMI unlike both"),
        pytest.param(levels(1, 0, 0, 0), None, id="the first movement block alone"),
        pytest.param(levels(0, 0, 0, 1), None, id="the last movement block alone"),
        pytest.param(lambda time_s: time_s / 150 - 1, None, id="steady drift"),
        pytest.param(lambda time_s: 2 * np.exp(-time_s / 60), None, id="settling"),
    ],
)
def test_only_a_difference_that_follows_the_states_is_found(log_gain, closer_to):
    assert (
        compare_at_matched_times(session(log_gain=log_gain)).tests["rates"].closer_to == closer_to
    )


@pytest.mark.parametrize(
    ("order", "minutes", "like"),
    [("mbom", (0.5, 3.5, 1, 0.5), "movement"), ("ombo", (0.5, 1, 3.5, 0.5), "observation")],
)
def test_other_orders_of_blocks_keep_the_sign(order, minutes, like):
    def unlike_bmi(time_s):
        start_s = 240 if order == "mbom" else 30
        return 1.0 * ((start_s <= time_s) & (time_s < start_s + 60))

    found = compare_at_matched_times(session(order, minutes, unlike_bmi))
    assert found.tests["rates"].closer_to == like


def test_a_pause_at_one_change_is_given_to_every_pair():
    layout = lay_out(session("mobrm", (2, 6, 12, 1, 2)))
    for pair in layout.changes + layout.placebos:
        assert pair.second.start_ns - pair.first.stop_ns == 60 * S
        for block, start_ns, stop_ns in pair:
            assert block.start_ns <= start_ns == stop_ns - layout.length_ns
            assert stop_ns <= block.stop_ns and block.kind != "rest"
    assert not any(a.overlaps(b) for a, b in combinations(layout.changes, 2))


@pytest.mark.parametrize(
    ("order", "minutes", "why"),
    [
        ("mob", (1, 1, 4), "in this order"),
        ("obm", (1, 4, 1), "in this order"),
        ("momb", (1, 1, 1, 4), "in this order"),
        ("bomb", (4, 1, 1, 4), "in this order"),
        ("mobrm", (1, 1, 4, 3, 1), "too far apart"),
        ("mobm", (0.5, 0.4, 4, 0.5), "too short"),
    ],
)
def test_a_design_that_cannot_tell_names_one_that_could(order, minutes, why):
    with pytest.raises(NotEnoughData, match=f"{why}.*Record movement, observation, BMI and move"):
        lay_out(session(order, minutes))


def test_missing_data_are_left_out_and_silence_is_not_tested():
    data = session(minutes=(1, 3, 10, 1))
    gaps = [(block.start_ns + S, block.start_ns + 4 * S) for block in data.blocks[2:]]
    cut = {unit: t[np.digitize(t, np.ravel(gaps)) % 2 == 0] for unit, t in data.trains.items()}
    whole, holed = (replace(data, trains=each, missing=gaps) for each in (data.trains, cut))
    assert compare_at_matched_times(whole).tests == compare_at_matched_times(holed).tests
    with pytest.raises(NotEnoughData, match="too incomplete"):
        lay_out(replace(data, missing=[data.blocks[3].span_ns]))
    with pytest.raises(NotEnoughData, match="no two units fire"):
        compare_at_matched_times(replace(data, trains=dict.fromkeys("abc", np.array([0]))))


def test_measures_that_disagree_make_no_claim_for_the_whole():
    tests = dict(
        zip(MEASURES, [Closeness(4, 0.01), Closeness(2, 0.06), Closeness(-4, 0.01)], strict=True)
    )
    assert made(state_claims(tests)) == {
        "rates_closer_to_observation",
        "subspace_closer_to_movement",
    }


def cohort(scores):
    numbers = [{"matched": {"tests": {each: {"z": z} for each in MEASURES}}} for z in scores]
    return summarize(as_members({str(n): each for n, each in enumerate([{}, *numbers])}), Options())


def test_a_cohort_must_pass_a_margin_and_have_three_sessions():
    scores = np.random.default_rng(0).normal(0, 1, 2000)
    assert stats.ttest_1samp(scores + 0.2, 0).pvalue < 1e-9
    assert set(cohort(scores + 0.2).claims().values()) == {False}
    found = cohort(scores[:12] - 2)
    reference = stats.ttest_1samp(scores[:12] - 2, -0.25).pvalue
    assert found.matched.found.tests["rates"].p == pytest.approx(3 * reference)
    assert found.claims()["closer_to_movement"] is True
    assert set(cohort([5, 5.1]).claims().values()) == {None}
    assert set(cohort([5, 5, 5]).claims().values()) == {False}


@pytest.mark.long
@pytest.mark.timeout(600)
def test_random_walks_are_seldom_claimed():
    claimed = []
    for seed in range(200):
        walk = np.random.default_rng([seed, 1]).normal(0, 0.03, 400).cumsum()
        data = session(log_gain=lambda time_s, walk=walk: walk[time_s + 3], seed=seed)
        claimed.append(any(state_claims(compare_at_matched_times(data).tests).values()))
    assert share(claimed) <= 0.05


@pytest.mark.long
@pytest.mark.timeout(1200)
def test_real_neurons(shared):
    sessions, cohorts = real.rows(read_recordings(shared / "data/monkey-two-step", "report"))
    assert share(sessions.shams) <= 0.05
    assert share(cohorts.shams) == 0
    for effect in real.EFFECTS:
        assert share(sessions.planted[effect]) >= 0.5
        assert share(cohorts.planted[effect]) == 1
