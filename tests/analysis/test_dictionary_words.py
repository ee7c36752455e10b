"""Words, distances and surrogates, against published values and plain references."""

import json
from collections import Counter
from itertools import product

import numpy as np
import pytest
from scipy import stats

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.dictionary import coding, distance
from bmiloop.analysis.dictionary.surrogates import raster_models, shuffle_intervals
from bmiloop.analysis.dictionary.words import (
    Dictionary,
    active_units,
    as_raster,
    bin_centres_ns,
    binary_words,
    unique_to_epoch,
)
from bmiloop.analysis.resampling import share_as_large
from support.reference import MS, S


def words_of(raster):
    return binary_words([np.flatnonzero(unit) for unit in raster.T], [(0, len(raster))], 1)


@pytest.mark.parametrize("n_units", [1, 64, 65, 200])
def test_words_are_those_of_a_loop_over_bins(n_units):
    rng, origin = np.random.default_rng(n_units), 1_688 * 10**15
    trains = [origin + np.sort(rng.integers(0, 3000, 1 + 1000 // n_units)) for _ in range(n_units)]
    epochs = [[(3, 500), (500, 500), (700, 1701)], [(1600, 3000)]]
    epochs = [[(origin + a, origin + b) for a, b in spans] for spans in epochs]
    dictionary = Dictionary([binary_words(trains, spans, 7) for spans in epochs])
    named = [frozenset(np.flatnonzero(row)) for row in as_raster(dictionary.words, n_units)]
    assert len(set(named)) == len(named)
    assert active_units(dictionary.words).tolist() == [len(word) for word in named]
    seen, lists = [], [train.tolist() for train in trains]
    for spans, indices, counts in zip(epochs, dictionary.indices, dictionary.counts, strict=True):
        bins = [(t, min(t + 7, stop)) for start, stop in spans for t in range(start, stop, 7)]
        expected = [
            frozenset(u for u, train in enumerate(lists) if any(a <= t < b for t in train))
            for a, b in bins
        ]
        assert [named[index] for index in indices] == expected
        assert {w: n for w, n in zip(named, counts, strict=True) if n} == Counter(expected)
        assert bin_centres_ns(spans, 7).tolist() == [(a + b) // 2 for a, b in bins]
        seen.append(set(expected))
    assert unique_to_epoch(dictionary.counts).tolist() == [
        len(seen[0] - seen[1]),
        len(seen[1] - seen[0]),
    ]


def test_words_that_would_fill_the_memory_are_refused():
    with pytest.raises(NotEnoughData, match="longer bin"):
        binary_words([np.array([0])], [(0, 10**6 * S)], MS)


def test_the_kl_estimates_are_those_of_berkes_et_al(shared):
    reference = json.loads((shared / "data/rat-pfc-sleep-task-sleep/kl_reference.json").read_text())
    for case in reference["posterior_mean"]:
        found = distance.posterior_kl_bits(case["alpha"], case["beta"])
        assert found == pytest.approx(case["mean_kl_bits"], abs=1e-12)
    case = reference["extrapolated"]
    p, q = np.array(case["p_quarters"]), np.array(case["q_quarters"])
    assert distance.extrapolated_kl_bits(p, q) == pytest.approx(case["kl_bits"], abs=1e-10)
    whole = distance.posterior_kl_bits(p.sum(axis=0) + 1, q.sum(axis=0) + 1)
    assert whole == pytest.approx(case["kl_bits_without_extrapolation"], abs=1e-12)


def test_extrapolation_removes_most_of_the_bias():
    rng = np.random.default_rng(0)
    p, q = rng.dirichlet(np.full(100, 8), 2)
    samples = [(rng.multinomial(4000, p), rng.multinomial(8000, q)) for _ in range(100)]
    truth = stats.entropy(p, q, base=2)
    plain = np.mean([distance.posterior_kl_bits(a + 1, b + 1) for a, b in samples])
    extrapolated = np.mean([distance.kl_bits(a, b, rng) for a, b in samples])
    assert abs(extrapolated - truth) < abs(plain - truth) / 4


def test_unseen_words_get_a_prior_if_their_number_is_given():
    # With one word in each epoch, there is only one way to deal out its quarters.
    p, q, rng = np.array([40, 0]), np.array([0, 80]), np.random.default_rng(0)
    quarters = np.zeros((2, 4, 16), int)
    quarters[0, :, 0], quarters[1, :, 1] = 10, 20
    with_unseen = distance.kl_bits(p, q, rng, n_words=16)
    assert with_unseen == pytest.approx(distance.extrapolated_kl_bits(*quarters))
    assert distance.kl_bits(p, q, rng, n_words=2) == distance.kl_bits(p, q, rng) > with_unseen
    with pytest.raises(ValueError, match="n_words is 1"):
        distance.kl_bits(p, q, rng, n_words=1)


def test_shuffling_keeps_the_intervals_of_each_span():
    rng = np.random.default_rng(0)
    train, spans = np.sort(rng.integers(0, 9000, 300)), [(100, 4000), (4000, 4001), (5000, 8000)]
    [shuffled] = shuffle_intervals([train], spans, rng)
    for start, stop in spans[::2]:
        old, new = (np.diff(t[(start <= t) & (t < stop)]).tolist() for t in (train, shuffled))
        assert old != new
        assert sorted(old) == sorted(new)


@pytest.mark.parametrize("density", [0, 0.02, 0.6, 1])
def test_a_raster_model_keeps_every_unit_s_count_and_every_bin_s(density):
    rng = np.random.default_rng(0)
    raster = rng.random((300, 130)) < density
    for model in raster_models(words_of(raster), 3, rng):
        found = as_raster(model, 130)
        assert (found.sum(axis=0) == raster.sum(axis=0)).all()
        assert (found.sum(axis=1) == raster.sum(axis=1)).all()
        assert (found & raster).sum() <= (density + 0.05) * raster.sum()


def test_raster_models_visit_every_possible_raster_equally():
    raster = np.array([[1, 1, 0], [1, 0, 1], [1, 0, 0], [0, 1, 0]], bool)
    every = (np.reshape(bits, (4, 3)) for bits in product([False, True], repeat=12))
    possible = sum(
        all((other.sum(axis) == raster.sum(axis)).all() for axis in (0, 1)) for other in every
    )
    models = raster_models(words_of(raster), 8000, np.random.default_rng(0))
    visits = Counter([model.tobytes() for model in models][::4])
    assert len(visits) == possible
    assert stats.chisquare(list(visits.values())).pvalue > 0.01


def test_an_exchange_deals_out_whole_stretches_and_keeps_each_epoch_s_length():
    # Each of the 30 stretches of 4 bins has a word of its own. Two bins of word 30 are left over.
    first, second = np.repeat(np.arange(10), 4), np.r_[np.repeat(np.arange(10, 30), 4), 30, 30]
    deals = distance.exchanged_counts(first, second, 31, 300, np.random.default_rng(0))
    to_first, to_second = np.moveaxis(list(deals), 1, 0)
    assert (to_first + to_second == [*[4] * 30, 2]).all()
    assert (to_first.sum(axis=1) == 40).all()
    assert set(to_first.ravel()) == {0, 4}
    assert to_first[:, :30].mean(axis=0) == pytest.approx(4 / 3, abs=0.4)


def test_words_are_permuted_only_within_their_strata():
    rng, change = np.random.default_rng(0), np.linspace(0, 1, 40)
    quartiles = np.repeat(change[:, None], 3, axis=1)
    for strata, p in ((np.zeros(40, int), 0.01), (np.arange(40) // 10, 1)):
        assert coding.change_with_prediction(change, change, 10, strata, 99, rng).p == p
        assert coding.change_with_position(quartiles, (0.5, 1), change, strata, 99, rng).p == p


def false_alarms(n_sessions):
    """Of change, convergence and the bootstrap, on like rests: unequal, slow and sparse."""
    rng, alarms = np.random.default_rng(0), []
    for _ in range(n_sessions):
        gain = np.repeat(rng.gamma(4, 1 / 4, 400), 20)[:, None]
        words = words_of(rng.random((8000, 40)) < 0.05 * gain)
        dictionary = Dictionary(np.split(words, [4000, 6000]))
        before, after, task = dictionary.counts
        deals = distance.exchanged_counts(*dictionary.indices[:2], len(task), 199, rng)
        apart, old, new = np.transpose(
            [
                [distance.hellinger(*pair) for pair in ((a, b), (a, task), (b, task))]
                for a, b in [(before, after), *deals]
            ]
        )
        score = distance.convergence_percent(old, new)
        baseline = distance.bootstrap_distances(before, distance.hellinger, 19, rng)
        alarms.append(
            [
                share_as_large(apart[0], apart[1:]),
                2 * min(share_as_large(s[0], s[1:]) for s in (score, -score)),
                share_as_large(apart[0], baseline),
            ]
        )
    return np.mean(np.array(alarms) <= 0.05, axis=0)


@pytest.mark.long
def test_unchanged_rests_exceed_the_bootstrap_but_not_the_exchange():
    change, convergence, bootstrap = false_alarms(500)
    print(f"False alarms: change {change}, convergence {convergence}, bootstrap {bootstrap}")
    assert max(change, convergence) <= 0.075
    assert bootstrap > 0.9


def test_prediction_is_the_share_of_pairs_of_trials_in_order():
    rng = np.random.default_rng(0)
    rates, correct = rng.poisson(1.0, (30, 8)).astype(float), rng.random(30) < 0.6
    areas = np.mean([(np.sign(c - e) + 1) / 2 for c in rates[correct] for e in rates[~correct]], 0)
    assert coding.outcome_prediction(rates, correct) == pytest.approx(np.maximum(areas, 1 - areas))


def test_quartiles_leave_out_unknown_positions():
    indices, positions = np.array([2, 1, 2, 2, 3, 2]), np.array([0, 9, 4, np.nan, np.nan, 8])
    found = coding.position_quartiles(indices, positions, np.array([3, 2]))
    assert np.isnan(found[0]).all()
    assert found[1].tolist() == [2, 4, 6]


def p_values(rng, planted):
    """(ours or the paper's, outcome or position), for 300 words that may do nothing."""
    means = rng.lognormal(-2, 1.3, 300)
    special = (rng.random(300) < 0.3) & planted
    correct = np.arange(30) % 2 == 0
    trials = rng.poisson(means * np.where(special & correct[:, None], 8, 1))
    before, after = rng.poisson(100 * means), rng.poisson(100 * means * (1 + 4 * special))
    chosen = np.flatnonzero(counts := trials.sum(axis=0))
    with_silence = (np.append(rest, 10**9) for rest in (before, after))
    change = coding.normalised_change(*with_silence, chosen)
    prediction = coding.outcome_prediction(trials[:, chosen], correct)
    indices = np.repeat(np.arange(300), counts)
    positions = np.where(special[indices], 0.9, rng.random(len(indices)))
    quartiles = coding.position_quartiles(indices, positions, chosen)
    zone = (0.85, 0.95) if planted else (0.4, 0.6)
    return [
        (
            coding.change_with_prediction(prediction, change, 20, strata, 199, rng).p,
            coding.change_with_position(quartiles, zone, change, strata, 199, rng).p,
        )
        for strata in (coding.like_counts(counts[chosen]), np.zeros(len(chosen), int))
    ]


def test_planted_words_are_found():
    assert np.max(p_values(np.random.default_rng(0), planted=True)) < 0.05


@pytest.mark.long
def test_words_that_do_nothing_pass_the_paper_s_tests_but_not_ours():
    rng = np.random.default_rng(0)
    ours, paper = (np.array([p_values(rng, False) for _ in range(500)]) <= 0.05).mean(axis=0)
    print(f"False alarms for outcome and position: ours {ours}, the paper's {paper}")
    assert ours.max() <= 0.075
    assert paper.min() > 0.25
