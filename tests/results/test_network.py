"""The other units in `analyze conditioning`: in one session, across a cohort, and pooled."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

from bmiloop.analysis.learning import compare_rates
from bmiloop.report.conditioning.cohort_network import describe_cohort_network
from bmiloop.report.conditioning.network import describe_network
from bmiloop.results.conditioning.cohort_network import cohort_network_claims, pool_networks
from bmiloop.results.conditioning.followers import compare_followers
from bmiloop.results.conditioning.network import beyond_drift_p, compare_network, network_claims
from bmiloop.results.conditioning.pooled import pool_sessions
from bmiloop.results.conditioning.step import measure_step
from bmiloop.results.numbers import plain
from real_neurons import network as real
from real_neurons.shams import cut_blocks, read_recordings, share
from support.bench import poisson_train
from support.drifting import DRIFTING, REST_THEN_BMI, STEADY, population
from support.studies import as_members

BLOCKS = cut_blocks(("watch", "observation", 1), ("bmi", "bmi", 4))
BATCHES = np.arange(32.0)
IN_BMI = BATCHES >= 8


def independent_units(rng, n_units=12):
    return real.sham({str(n): poisson_train(rng, 8, 0, 300) for n in range(n_units)}, BLOCKS, rng)


@cache
def network_with(block=None, seed=0):
    """Independent units, which share spikes in the block of this number."""
    data = independent_units(rng := np.random.default_rng(seed))
    if block is not None:
        data = real.share_spikes(data, BLOCKS[block], rng, rate_hz=3)
    return compare_network(data, "observation")


def cohort_of(networks, successful=()):
    return as_members(
        {
            f"day{n}": {
                "target": {"meets_criterion": n in successful, "learned": None},
                "network": {"observation": plain(network)},
            }
            for n, network in enumerate(networks)
        }
    )


@pytest.mark.parametrize(("slope", "walk"), [(0, 0), (0.3, 0), (0, 0.4), (0.3, 0.4), (0, 5)])
def test_drift_does_not_pass_for_a_step_and_a_step_is_found_in_it(slope, walk):
    noise, steps = np.random.default_rng(0).normal(size=(2, 32, 2000))
    drifting = noise + slope * BATCHES[:, None] + walk * steps.cumsum(axis=0)
    found = measure_step(drifting, BATCHES, IN_BMI, 1e-9)
    welch = stats.ttest_ind(drifting[IN_BMI], drifting[~IN_BMI], equal_var=False)
    np.testing.assert_allclose(found.difference_p, welch.pvalue)
    np.testing.assert_allclose(found.difference + found.margin, welch.confidence_interval().high)
    assert np.mean(found.p < 0.05) < 0.07
    assert np.mean(found.difference_p < 0.05) > (0.4 if slope or walk else 0.04)
    stepped = drifting + 6 * (1 + walk) * IN_BMI[:, None]
    assert np.mean(measure_step(stepped, BATCHES, IN_BMI, 1e-9).p < 0.05) > 0.7


@pytest.mark.parametrize(
    ("others", "n_changed", "n_beyond_drift", "n_untold"),
    [([*STEADY, 3], 1, 1, 0), ([*STEADY, 1 / 3], 1, 1, 0), (DRIFTING, 7, 0, 0), ([1, 3], 1, 0, 1)],
)
def test_another_unit_s_change_must_stand_out_from_the_drift_of_all_but_the_target(
    others, n_changed, n_beyond_drift, n_untold
):
    trains = list(population(20, others).values())
    change = compare_rates(trains, *(block.span_ns for block in REST_THEN_BMI))
    p = beyond_drift_p(change, target=0)[1:]
    assert np.sum(change.p[1:] < 0.005) == n_changed
    assert (np.sum(p < 0.05), np.isnan(p).sum()) == (n_beyond_drift, n_untold)


def test_a_longer_block_lowers_the_paper_s_index_but_not_ours():
    found = network_with()
    assert found.delta_cc_paper.others < -0.2
    assert abs(found.delta_cc.others) < 0.08
    claims = network_claims(found)
    assert (claims["correlations_changed"], claims["pairs_changed"]) == (False, False)
    assert "no overall rise or fall" in describe_network(claims, found)[0]


@pytest.mark.parametrize(("block", "word"), [(1, "rose"), (0, "fell")])
def test_shared_spikes_are_found_with_their_direction(block, word):
    found = network_with(block)
    claims = network_claims(found)
    assert claims["correlations_changed"] is True
    assert f" {word} by " in describe_network(claims, found)[0]
    # Each unit gets 1.5 Hz on top of its 8, and a pair shares half of that.
    change = found.correlations.overall["mean_others"]
    assert (change.before, change.bmi)[block] == pytest.approx(0.75 / 9.5, rel=0.2)


def test_correlations_that_grow_all_along_cannot_be_told_from_drift():
    data = independent_units(rng := np.random.default_rng(0))
    whole = BLOCKS[0]._replace(stop_ns=BLOCKS[1].stop_ns)
    found = compare_network(real.share_spikes(data, whole, rng, 1, ramp=True), "observation")
    claims = network_claims(found)
    assert claims["correlations_changed"] is None
    assert describe_network(claims, found)[0].startswith("We cannot tell")


def test_a_unit_that_is_lost_as_the_bmi_block_begins_changes_no_correlation():
    data = independent_units(rng := np.random.default_rng(0))
    data = real.share_spikes(data, BLOCKS[0]._replace(stop_ns=BLOCKS[1].stop_ns), rng, rate_hz=20)
    train = data.trains[data.others[0]]
    data.trains[data.others[0]] = train[train < BLOCKS[1].start_ns]
    claims = network_claims(compare_network(data, "observation"))
    assert True not in (claims["correlations_changed"], claims["pairs_changed"])


def test_two_units_of_which_one_is_silent_give_no_finding():
    data = independent_units(np.random.default_rng(0), n_units=2)
    data.trains[data.others[0]] = np.array([], np.int64)
    found = compare_network(data, "observation")
    assert list(network_claims(found).values()) == [False, False, None]
    cohort = pool_networks(members := cohort_of([found] * 8), "observation")
    assert list(cohort_network_claims(cohort).values()) == [False, False, None]
    assert pool_sessions(members)["all"].against["observation"].delta_fr["all"]["correlated"].n == 0


def test_followers_must_lean_the_rewarded_way_and_more_than_around_placebos():
    rng = np.random.default_rng(0)
    cc = np.corrcoef(rng.normal(size=(40, 100)))
    index = 0.2 * np.sign(cc[0]) + rng.normal(0, 0.1, 40)
    up, down, neither = (compare_followers(index, cc, 0, direction) for direction in (1, -1, 0))
    expected = stats.ranksums(index[1:][cc[0, 1:] > 0], index[1:][cc[0, 1:] < 0]).statistic
    assert (up.z, down.z, neither) == (pytest.approx(expected), pytest.approx(-expected), None)
    assert up.p < 0.01 < 0.9 < down.p
    # Half of the units drift up together, and half down. Any of the first would seem a leader.
    side = np.resize([1, -1], 40)
    drifted = compare_followers(0.2 * side + rng.normal(0, 0.1, 40), np.outer(side, side), 0, 1)
    assert drifted.z > 4
    assert drifted.p > 0.1


@pytest.mark.long
def test_a_cohort_needs_eight_sessions_and_more_than_a_common_direction():
    def judge(networks):
        cohort = pool_networks(cohort_of(networks), "observation")
        claims = cohort_network_claims(cohort)
        return claims["correlations_changed"], describe_cohort_network(claims, cohort)[0]

    rose, fell = network_with(1), network_with(0)
    assert judge([rose] * 8)[0] is True
    assert " rose by " in judge([rose] * 8)[1]
    assert judge([rose, fell] * 4)[0] is False
    assert judge([rose] * 7)[0] is None
    assert "takes 8 sessions" in judge([rose] * 7)[1]
    assert judge([network_with()] * 8)[0] is None  # the same small difference every time


def test_sessions_that_rewarded_a_fall_do_not_cancel_those_that_rewarded_a_rise():
    up = network_with()
    rates = up.delta_fr
    opposite = replace(
        rates,
        others=-rates.others,
        correlated=rates.correlated._replace(mean=-rates.correlated.mean),
        anticorrelated=rates.anticorrelated._replace(mean=-rates.anticorrelated.mean),
    )
    members = cohort_of([up, replace(up, delta_fr=opposite, rewarded_direction=-1)] * 3, [0, 1])
    assert pool_networks(members, "observation").signed_rank_p["delta_fr"] < 0.05
    pools = pool_sessions(members)
    assert [pool.sessions for pool in pools.values()] == [6, 2, 0]
    successful = pools["meets_criterion"].against["observation"]
    mean, _, n = successful.delta_fr["all"]["correlated"]
    assert (mean, n) == (pytest.approx(rates.correlated.mean), 2 * rates.correlated.n)
    n_pairs = np.isfinite(up.pairs.delta_cc_paper[~up.has_target]).sum()
    assert successful.histograms["others"].sum() == 2 * n_pairs


@pytest.mark.long
def test_real_neurons_give_few_false_alarms_and_planted_effects_are_found(shared):
    recordings = read_recordings(shared / "data/monkey-two-step", "report")
    units, session, cohort, pairs, followers, cohort_followers = real.rows(recordings)
    assert share(units.shams) <= 0.06 and share(units.planted["tripled"]) > 0.85
    assert max(share(row.shams) for row in (session, pairs, followers)) <= 0.05
    assert True not in cohort.shams + cohort_followers.shams
    for effect in ("rise", "fall"):
        assert share(session.planted[effect]) > 0.7
        assert share(cohort.planted[effect]) == 1
    assert share(cohort_followers.planted["gains of 1.5"]) == 1
