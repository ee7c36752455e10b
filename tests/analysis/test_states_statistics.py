"""Each statistic against a slow plain reference, and on an effect planted in made-up data."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy import linalg, optimize, stats

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.alignment import (
    alignment,
    count_dimensions,
    matched_difference,
    random_alignments,
)
from bmiloop.analysis.block_difference import correlation_difference, rate_difference
from bmiloop.analysis.similarity import (
    correlation_similarity,
    fitted_distance_hz,
    mean_share_p,
    rate_similarity,
)
from bmiloop.analysis.smoothed import correlations, smoothed_moments
from support.bench import poisson_train
from support.reference import S


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def coupled(rng, pair, duration_s, n_units=5):
    """Trains at 20 Hz, of which this pair share half their spikes."""
    shared = poisson_train(rng, 10, 0, duration_s)
    extras = [
        shared if unit in pair else poisson_train(rng, 10, 0, duration_s) for unit in range(n_units)
    ]
    return [np.sort(np.append(extra, poisson_train(rng, 10, 0, duration_s))) for extra in extras]


def coupled_moments(rng, pair, n_trials):
    return smoothed_moments(coupled(rng, pair, 5 * n_trials + 2), spans(n_trials)[:, 0], 5 * S)


def spans(n_trials, first_s=1, every_s=5):
    return (first_s + every_s * np.arange(n_trials)[:, None] + [0, 5]) * S


def test_correlations_equal_those_of_gaussians_summed_at_every_spike(rng):
    trains, starts_ns = coupled(rng, (0, 2), 20, n_units=4), np.array([1, 4, 13]) * S
    times_s = (starts_ns[[0, 2], None] / S + np.arange(0.005, 5, 0.01)).ravel()
    rates = [stats.norm.pdf(times_s[:, None], train / S, 0.07).sum(axis=1) for train in trains]
    moments = smoothed_moments(trains, starts_ns, 5 * S)
    (found,) = correlations(moments, np.array([[True, False, True]]))
    assert found == pytest.approx(np.corrcoef(rates)[np.triu_indices(4, 1)], abs=0.01)
    assert moments.rates_hz[[0, 2]].mean(axis=0) == pytest.approx(np.mean(rates, 1), rel=0.005)
    assert found[1] == pytest.approx(0.5, abs=0.2)


def test_a_silent_unit_is_uncorrelated(rng):
    train = poisson_train(rng, 20, 0, 7)
    moments = smoothed_moments([train, train[:0], train], [S], 5 * S)
    assert correlations(moments)[0] == pytest.approx([0, 1, 0])


def test_the_papers_rate_test_is_scipys_on_plain_distances(rng):
    a, b = rng.normal(size=(7, 4)), rng.normal(1, size=(9, 4))
    between = [np.linalg.norm(x - y) for x, y in product(a, b)]
    within = [np.linalg.norm(x - y) for block in (a, b) for x, y in combinations(block, 2)]
    expected = stats.ks_2samp(between, within, method="asymp")
    found = rate_difference((a, b), (spans(7), spans(9, 100)), 10, rng)
    assert (found.paper_ks, found.paper_p) == pytest.approx((expected.statistic, expected.pvalue))


def test_the_papers_correlation_test_is_scipys_on_plain_distances(rng):
    trains = coupled(rng, (0, 1), 70)
    blocks_ns = spans(6), spans(7, 32)

    def r(own_ns):
        return correlations(smoothed_moments(trains, own_ns[:, 0], 5 * S))[0]

    twin = np.random.default_rng(5)
    halves = [twin.permutation(len(own)) < 3 for own in blocks_ns]
    within = [
        abs(r(own[half]) - r(own[~half])) for own, half in zip(blocks_ns, halves, strict=True)
    ]
    between = abs(r(blocks_ns[0]) - r(blocks_ns[1]))
    expected = stats.ks_2samp(between, np.ravel(within), method="asymp")
    moments = tuple(smoothed_moments(trains, own[:, 0], 5 * S) for own in blocks_ns)
    found = correlation_difference(moments, blocks_ns, 10, np.random.default_rng(5))
    assert (found.paper_ks, found.paper_p) == pytest.approx((expected.statistic, expected.pvalue))


@pytest.mark.parametrize(("every_s", "least_gap", "wander"), [(5, 2, 0), (2, 3, 0), (5, 2, 2)])
def test_our_test_equals_a_count_over_every_relabelling(rng, every_s, least_gap, wander):
    rates = rng.normal(size=(11, 3)) + wander * rng.normal(size=(11, 3)).cumsum(axis=0)
    rates[:5] -= 0.7

    def squares(rows, pairs):
        return np.mean([(rows[i] - rows[j]) ** 2 for i, j in pairs])

    far = [(i, j) for i, j in combinations(range(11), 2) if j - i >= least_gap]

    def excess(rows, first):
        second, between, within = (
            squares(rows, [(i, j) for i, j in far if (i in first) + (j in first) == n])
            for n in range(3)
        )
        return between - (second + within) / 2

    neighbours = squares(rates, [(i, i + 1) for i in range(10) if i != 4])
    r = max(1 - neighbours / squares(rates, [(i, j) for i, j in far if j < 5 or i >= 5]), 0)
    residuals = np.vstack([stats.zscore(b) * b.std(axis=0, ddof=1) for b in np.split(rates, [5])])
    actual, all_ns = excess(rates, range(5)), spans(11, every_s=every_s)
    exact_p = max(
        np.mean([excess(rows, first) >= actual for first in combinations(range(11), 5)])
        for rows in (rates, residuals * np.sqrt((1 + r) / (1 - r)))
    )
    found = rate_difference((rates[:5], rates[5:]), (all_ns[:5], all_ns[5:]), 20_000, rng)
    assert found.size == pytest.approx(np.sqrt(actual))
    assert found.p == pytest.approx(exact_p, abs=0.01)


def test_a_planted_change_of_rate_is_found_at_its_size(rng):
    rates_hz = rng.normal(10, 3, (80, 60)), rng.normal(11, 3, (200, 60))
    found = rate_difference(rates_hz, (spans(80), spans(200, 500)), 999, rng)
    assert found.size == pytest.approx(1, abs=0.15)
    assert (found.p, found.trials_per_stretch) == (0.001, 10)


def test_a_planted_change_of_correlation_is_found_at_its_size(rng):
    moments = coupled_moments(rng, (0, 1), 40), coupled_moments(rng, (2, 3), 40)
    found = correlation_difference(moments, (spans(40), spans(40, 300)), 999, rng)
    assert found.size == pytest.approx(np.sqrt(2 * 0.5**2 / 10), abs=0.04)
    assert found.p < 0.02


def test_trials_that_are_too_few_or_all_overlap_give_no_p(rng):
    rates = rng.normal(size=(3, 4))
    assert np.isnan(rate_difference((rates, rates + 9), (spans(3, 1, 1), spans(3, 50)), 99, rng).p)
    with pytest.raises(NotEnoughData, match="one has 2"):
        rate_difference((rates[:2], rates), (spans(2), spans(3, 50)), 99, rng)


def test_the_fitted_gain_is_the_best_one(rng):
    rates, reference = rng.gamma(2, size=(2, 12))
    best = optimize.minimize_scalar(lambda gain: np.mean((gain * rates - reference) ** 2))
    assert fitted_distance_hz(rates[None], reference) == pytest.approx([np.sqrt(best.fun)])


def test_the_rate_index_equals_a_count_over_every_draw(rng):
    bmi, seen = rng.gamma(4, size=(10, 6)), rng.gamma(4, size=(5, 6))
    moved = 1.01 * seen[:3] + 0.1

    def distance(rates):
        return np.linalg.lstsq(rates.mean(axis=0)[:, None], bmi.mean(axis=0))[1][0]

    wins = [distance(seen[list(draw)]) < distance(moved) for draw in combinations(range(5), 3)]
    found = rate_similarity(bmi, [[seen]], [[moved]], 10_000, rng)
    assert 0 < np.mean(wins) < 1
    assert found.share == pytest.approx(np.mean(wins), abs=0.02)


def test_the_rate_index_finds_one_like_segment_whatever_its_gain(rng):
    pattern, other = rng.gamma(2, 5, (2, 30))
    bmi, like = rng.poisson(pattern, (50, 30)), rng.poisson(5 * pattern, (9, 30))
    unlike = rng.poisson(other, (9, 30))
    found = rate_similarity(bmi, [[unlike, like]], [[unlike] * 4, [unlike[:6]] * 4], 50, rng)
    assert found[:3] == (1, 0.2, 6)
    assert rate_similarity(bmi, [[unlike] * 2], [[unlike, like]], 50, rng)[:2] == (0, 0.5)


def test_silence_is_at_chance(rng):
    silent = np.zeros((4, 5))
    assert rate_similarity(silent, [[silent]], [[silent] * 3], 10, rng).share == 0.25


def test_the_correlation_index_finds_the_like_block_at_plain_distances(rng):
    bmi, like = coupled_moments(rng, (0, 1), 20), coupled_moments(rng, (0, 1), 6)
    unlike = coupled_moments(rng, (2, 3), 5)
    found = correlation_similarity(bmi, [[like]], [[unlike, unlike]], 250, rng)
    assert found[:3] == (1, pytest.approx(1 / 3), 5)
    each_draw = np.sqrt(
        ((correlations(like, ~np.eye(6, dtype=bool)) - correlations(bmi)) ** 2).mean(1)
    )
    assert np.unique(found.distances[0].round(9)) == pytest.approx(np.sort(each_draw))
    assert correlation_similarity(bmi, [[unlike]], [[like]], 20, rng).share == 0


@pytest.mark.parametrize("wins", [0, 1, 10, 16])
def test_the_cohorts_bound_is_just_above_the_exact_p_of_all_or_nothing_sessions(wins):
    tail = min(stats.binom.cdf(wins, 24, 0.2), stats.binom.sf(wins - 1, 24, 0.2))
    assert 1.999 * tail < mean_share_p(np.arange(24) < wins, [0.2] * 24) < 12 * tail


def test_alignment_equals_variances_of_projected_trials(rng):
    source, block = (rng.normal(5, size=(40, 8)) @ rng.normal(size=(8, 8)) for _ in range(2))

    def held(by):
        return (block @ np.linalg.svd(by - by.mean(axis=0)).Vh[:3].T).var(axis=0).sum()

    assert alignment(source, block, 3) == pytest.approx(held(source) / held(block))
    with pytest.raises(NotEnoughData, match="do not span 3"):
        alignment(source[:3], block, 3)


def test_dimensions_are_counted_as_scikit_learn_does(rng):
    from sklearn.decomposition import PCA

    rates = rng.normal(size=(90, 20)) * 0.8 ** np.arange(20)
    assert count_dimensions([rates[:30], rates[30:]]) == PCA(0.95).fit(rates).n_components_


def test_random_spaces_are_distributed_as_plain_draws_from_the_covariance(rng):
    blocks = [rng.normal(size=(30, 6)) @ rng.normal(size=(6, 6)) for _ in range(2)]
    pooled, own = np.cov(np.vstack(blocks).T), np.cov(blocks[1].T)
    spaces = [linalg.orth(d.T) for d in rng.multivariate_normal(np.zeros(6), pooled, (2000, 2))]
    plain = [np.trace(v.T @ own @ v) / np.linalg.eigvalsh(own)[-2:].sum() for v in spaces]
    found = random_alignments(blocks, 2, 2010, rng)
    assert found.shape == (2, 2010)
    assert stats.ks_2samp(found[1], plain).pvalue > 0.01


def test_a_shared_subspace_is_found_and_a_separate_one_is_not(rng):
    shared, separate = rng.normal(size=(2, 3, 30))
    bmi, like, unlike = (
        rng.normal(size=(100, 3)) @ space + rng.normal(size=(100, 30))
        for space in (shared, shared, separate)
    )
    random = random_alignments([bmi, like, unlike], 3, 500, rng)[0]
    assert alignment(like, bmi, 3) > random.max() and alignment(unlike, bmi, 3) < random.min()
    assert matched_difference(like, unlike[:50], bmi, 3) > 0.6


def test_matching_removes_the_advantage_of_more_trials(rng):
    scales = 0.95 ** np.arange(30)
    draws = [[rng.normal(size=(n, 30)) * scales for n in (200, 20, 100)] for _ in range(30)]
    assert np.mean([alignment(a, c, 8) - alignment(b, c, 8) for a, b, c in draws]) > 0.1
    assert abs(np.mean([matched_difference(a, b, c, 8) for a, b, c in draws])) < 0.02
