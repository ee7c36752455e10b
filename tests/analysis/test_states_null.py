"""False alarms on made-up data in which the blocks do not differ. With -s they are printed."""

import numpy as np
import pytest
from scipy import signal, stats

from bmiloop.analysis.alignment import (
    alignment,
    count_dimensions,
    matched_difference,
    random_alignments,
)
from bmiloop.analysis.block_difference import correlation_difference, rate_difference
from bmiloop.analysis.counts import rates_around
from bmiloop.analysis.similarity import correlation_similarity, mean_share_p, rate_similarity
from bmiloop.analysis.smoothed import smoothed_moments
from support.reference import S

STEP_NS = S // 4


def wandering_trains(rng, duration_ns, memory_s, n_units=20):
    """Poisson trains whose log rates wander (s.d. 0.3), half alone and half with three factors."""
    n_steps = duration_ns // STEP_NS + 1
    keep = np.exp(-STEP_NS / S / memory_s)
    noise = rng.normal(size=(n_units + 3, n_steps))
    noise[:, 1:] *= np.sqrt(1 - keep**2)
    factors, own = np.split(signal.lfilter([1], [1, -keep], noise), [3])
    wander = 0.3 * (own + rng.normal(size=(n_units, 3)) @ factors / np.sqrt(3)) / np.sqrt(2)
    counts = rng.poisson(rng.uniform(2, 15, (n_units, 1)) * np.exp(wander) * STEP_NS / S)
    steps = (np.repeat(np.arange(n_steps), row) for row in counts)
    return [np.sort(step * STEP_NS + rng.integers(STEP_NS, size=len(step))) for step in steps]


def rewards(rng, n_trials):
    """4 s apart on average, so most 5 s segments overlap their neighbours."""
    return 5 * S + np.cumsum(((2 + rng.exponential(2, n_trials)) * S).astype(np.int64))


def difference_alarms(runs, n_trials, memory_s):
    rng, p = np.random.default_rng(0), []
    for _ in range(runs):
        rewards_ns = rewards(rng, sum(n_trials))
        trains = wandering_trains(rng, rewards_ns[-1] + S, memory_s)
        blocks_ns = np.split(rewards_ns, n_trials[:1])
        rate = rate_difference(
            tuple(rates_around(trains, own, -3 * S // 2, 0) for own in blocks_ns),
            tuple(own[:, None] + [-3 * S // 2, 0] for own in blocks_ns),
            199,
            rng,
        )
        correlation = correlation_difference(
            tuple(smoothed_moments(trains, own - 5 * S, 5 * S) for own in blocks_ns),
            tuple(own[:, None] + [-5 * S, 0] for own in blocks_ns),
            199,
            rng,
        )
        p.append([rate.p, rate.paper_p, correlation.p, correlation.paper_p])
    names = ["rates", "paper's rates", "correlations", "paper's correlations"]
    return dict(zip(names, np.mean(np.array(p) <= 0.05, axis=0).tolist(), strict=True))


def most_alarms(runs):
    """The rate that a true 5% stays under, 99 times in 100."""
    return stats.binom.ppf(0.99, runs, 0.05) / runs


@pytest.mark.long
def test_overlap_and_slow_wander_fool_the_papers_rate_test_and_not_ours():
    alarms = difference_alarms(40, (32, 40), memory_s=5)
    assert max(alarms["rates"], alarms["correlations"]) <= most_alarms(40)
    assert alarms["paper's rates"] > most_alarms(40)


@pytest.mark.long
@pytest.mark.timeout(600)
@pytest.mark.parametrize(
    ("n_trials", "memory_s"),
    [((120, 120), 0.1), ((120, 120), 10), ((120, 400), 30), ((30, 30), 10), ((6, 12), 2)],
)
def test_differences_between_blocks(n_trials, memory_s):
    alarms = difference_alarms(400, n_trials, memory_s)
    print(n_trials, memory_s, alarms)
    assert max(alarms["rates"], alarms["correlations"]) <= most_alarms(400)


def null_similarities(rng):
    """The paper's segments, for blocks of 16 trials in two directions, and 30 trials of BMI."""
    rewards_ns = rewards(rng, 78)
    trains = wandering_trains(rng, rewards_ns[-1] + 6 * S, 0.1, n_units=10)
    *blocks_ns, bmi_ns = np.split(rewards_ns, [16, 32, 48])
    seen, *moved = (list(rng.permutation(own).reshape(2, 8)) for own in blocks_ns)
    moved = [own[: rng.integers(6, 9)] for block in moved for own in block]

    def rates(own_ns, *before_s):
        return [rates_around(trains, own_ns - int(s * S), 0, S * 4 // 5) for s in before_s]

    def moments(own_ns, *before_s):
        return [smoothed_moments(trains, own_ns - int(s * S), 5 * S) for s in before_s]

    by_rate = rate_similarity(
        *rates(bmi_ns, 0.8),
        [rates(own, 2.5, 0.8) for own in seen],
        [rates(own, 3.7, 2.7, 1.6, 0.8) for own in moved],
        100,
        rng,
    )
    by_correlation = correlation_similarity(
        *moments(bmi_ns, 5),
        [moments(own, 2.5, 5) for own in seen],
        [moments(own, 3.7, 5) for own in moved],
        100,
        rng,
    )
    return by_rate.share, by_correlation.share


@pytest.mark.long
@pytest.mark.timeout(600)
def test_cohorts_of_similarity_indices():
    rng = np.random.default_rng(0)
    sessions = np.array([null_similarities(rng) for _ in range(1000)])
    for shares, chance in zip(sessions.T, (2 / 10, 2 / 6), strict=True):
        cohorts = rng.choice(shares, (1000, 24))
        ours = np.mean([mean_share_p(cohort, chance) <= 0.05 for cohort in cohorts])
        paper = np.mean(stats.wilcoxon(cohorts - chance, axis=1, method="approx").pvalue <= 0.05)
        print(f"{chance=:.2f} mean {shares.mean():.3f} median {np.median(shares)} {ours=} {paper=}")
        assert shares.mean() == pytest.approx(chance, abs=0.04)
        assert ours <= 0.05


@pytest.mark.long
def test_alignment_of_blocks_with_unrelated_spaces():
    rng, p = np.random.default_rng(0), []
    for _ in range(400):
        spaces = 0.85 ** np.arange(20)[:, None] * stats.ortho_group.rvs(20, 4, rng)
        blocks = list(rng.normal(size=(4, 120, 20)) @ spaces)
        n = count_dimensions(blocks)
        random = random_alignments(blocks, n, 200, rng)[1]
        p.append(np.mean(random >= alignment(blocks[0], blocks[1], n)))
    print(alarms := np.mean(np.array(p) <= 0.05))
    assert alarms <= most_alarms(400)


@pytest.mark.long
def test_cohorts_of_alignment_differences_with_unequal_blocks():
    rng, scales, differences = np.random.default_rng(0), 0.93 ** np.arange(20), []
    for _ in range(400 * 24):
        seen, moved, bmi = (rng.normal(size=(n, 20)) * scales for n in (120, 60, 200))
        n = count_dimensions([seen, moved, bmi])
        paper = alignment(seen, bmi, n) - alignment(moved, bmi, n)
        differences.append((matched_difference(seen, moved, bmi, n), paper))
    p = stats.wilcoxon(np.reshape(differences, (400, 24, 2)), axis=1).pvalue
    ours, paper = np.mean(p <= 0.05, axis=0)
    print(f"{ours=} {paper=}")
    assert ours <= most_alarms(400)
