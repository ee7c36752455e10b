import numpy as np
import pytest
from scipy import stats
from scipy.ndimage import gaussian_filter1d
from scipy.special import softmax
from sklearn.decomposition import PCA

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.decoding import bayes, dropping, pooling, shapes
from bmiloop.analysis.decoding.ensembles import growing_accuracies, weigh_evidence
from bmiloop.analysis.decoding.kinematics import (
    common_bins,
    equal_bins,
    kinematics_at,
    smoothed_rates,
)
from bmiloop.analysis.decoding.modulation import PHASES, modulation, phase_rates
from bmiloop.analysis.decoding.tuning import joint_labels, quality, tuning_curves
from support.reference import MS, S

WINDOW_NS = 250 * MS


def wander(rng, shape, windows):
    values = gaussian_filter1d(rng.normal(size=shape), windows, axis=0)
    return values / values.std(axis=0)


def session(rng, depths, n_windows=1500):
    """Each unit prefers a bin, by its depth."""
    labels = equal_bins(wander(rng, n_windows, 3))
    waves = np.cos(2 * np.pi * (labels[:, None] - np.arange(len(depths)) * 3) / 10)
    counts = rng.poisson(2 * np.exp(np.array(depths) * waves))
    rates_hz = smoothed_rates(counts, np.arange(n_windows) * WINDOW_NS, WINDOW_NS)
    return pooling.Binned(counts, rates_hz, labels)


def refitted_posteriors(counts, labels):
    rows = []
    for window, seen in enumerate(counts):
        rest = np.arange(len(labels)) != window
        curves = [counts[rest & (labels == k)].mean(axis=0) for k in range(labels.max() + 1)]
        log_p = stats.poisson.logpmf(seen, np.maximum(curves, bayes.FLOOR)).sum(axis=1)
        rows.append(np.exp(log_p - log_p.max()) / np.exp(log_p - log_p.max()).sum())
    return np.array(rows)


def test_the_decoder_and_every_ensemble_match_refitting_without_each_window():
    rng = np.random.default_rng(0)
    labels = rng.choice(4, 270, p=[0.6, 0.2, 0.1, 0.1])
    means = np.c_[rng.gamma(2, 1, (4, 2)), [0, 0, 0.05, 0], np.zeros(4), [900, 905, 10, 2000]]
    counts, order = rng.poisson(means[labels]), [2, 0, 3, 1, 4]
    slow = [refitted_posteriors(counts[:, order[: n + 1]], labels) for n in range(5)]
    assert bayes.held_out_posteriors(counts, labels) == pytest.approx(slow[-1], abs=1e-9)
    expected = [np.mean([p[labels == k, k].mean() for k in range(4)]) for p in slow]
    assert bayes.accuracy(slow[-1], labels) == pytest.approx(expected[-1])
    evidence = weigh_evidence(counts, labels)
    assert growing_accuracies(evidence, order)[0] == pytest.approx(expected, abs=2e-5)
    with pytest.raises(IndexError):
        growing_accuracies(evidence, [5])


@pytest.mark.long
def test_posteriors_agree_with_pynapple():
    import pynapple
    import xarray

    counts, _, labels = session(np.random.default_rng(1), [1, 0.5, 0.3, 0], 400)
    expected = tuning_curves(counts, labels)
    curves_hz = xarray.DataArray(expected.T * 4, {"unit": range(4), "x": range(10)}, ("unit", "x"))
    epoch = pynapple.IntervalSet(0, 100)
    frame = pynapple.TsdFrame((np.arange(400) + 0.5) / 4, counts, time_support=epoch)
    _, theirs = pynapple.decode_bayes(curves_hz, frame, epoch, 0.25)
    ours = softmax(bayes.log_likelihoods(counts, expected), axis=1)
    assert ours == pytest.approx(theirs.values, abs=1e-9)


def test_planted_experts_rank_first_and_are_a_minority():
    rng, depths = np.random.default_rng(2), np.full(30, 0.15)
    depths[experts := [4, 17, 23]] = 1
    one = session(rng, depths)
    evidence = weigh_evidence(one.counts, one.labels)
    contribution = dropping.contributions(evidence, rng)
    for scores in contribution, quality(*one[1:]), dropping.single_accuracies(evidence):
        assert sorted(np.argsort(scores)[-3:]) == experts
    best, worst = pooling.cross_ranked_curves([one], rng)
    random = dropping.random_curve(evidence, rng).mean
    adjusted = dropping.adjusted_curve(evidence, contribution, 15, rng).mean
    assert best[2] > adjusted[2] > random[2] > worst[2]
    assert dropping.experts_needed(best, worst) <= 3


def test_the_luckiest_of_equal_units_do_not_pass_for_experts():
    rng = np.random.default_rng(3)
    one = session(rng, [0.12] * 120, 200)
    same_data = dropping.ranked_curves(weigh_evidence(one.counts, one.labels), quality(*one[1:]))
    assert dropping.experts_needed(*same_data) < 35
    assert 45 < dropping.experts_needed(*pooling.cross_ranked_curves([one], rng)) < 75


def test_units_pooled_from_two_sessions_decode_as_if_recorded_together():
    rng = np.random.default_rng(4)
    together, first, second = (session(rng, [0.7] * 8, n) for n in (3000, 2000, 5000))
    parts = [
        first._replace(counts=first.counts[:, :3]),
        second._replace(counts=second.counts[:, 3:]),
    ]
    pooled = growing_accuracies(pooling.pool_evidence(parts, rng), range(8))
    real = growing_accuracies(weigh_evidence(together.counts, together.labels), range(8))
    assert pooled == pytest.approx(real, abs=0.02)
    assert pooling.pooled_shifted_accuracies(parts, 5, rng).mean() == pytest.approx(0.1, abs=0.01)


def test_quality_is_the_explained_share_and_is_not_flattered_by_many_bins():
    rng = np.random.default_rng(5)
    a, b = rng.integers(0, 10, (2, 5000))
    noise = rng.normal(0, a.std(), 5000)
    rates = np.c_[a, a + noise, (a + b) % 2, noise, np.ones(5000)]
    assert quality(rates, a) == pytest.approx([1, 0.5, 0, 0, 0], abs=0.03)
    joint = quality(rates, joint_labels(a, b))
    assert joint[2] == pytest.approx(1)
    assert joint[3] < 0


def test_kinematics_of_a_parabola_with_a_gap_and_a_repeated_time():
    origin_ns, time_ns = 1_688 * 10**15, np.r_[0 : 30 * S : S // 50, S]
    position = 1.5 * (time_ns / S) ** 2
    position[(time_ns > 20 * S) & (time_ns < 22 * S)] = np.nan
    at_ns = origin_ns + np.array([10, 21, 31]) * S
    found = np.array(kinematics_at(at_ns, origin_ns + time_ns, position))
    assert found[:, 0] == pytest.approx([150, 30, 3], rel=1e-3)
    assert np.isnan(found[:, 1:]).all()


def test_bins_keep_ties_together_and_sessions_agree_on_their_number():
    smooth, coarse = np.arange(120.0), np.repeat([0.0, 1, 2], [100, 10, 10])
    assert np.bincount(equal_bins(smooth)).tolist() == [12] * 10
    assert [np.bincount(k).tolist() for k in common_bins([smooth, coarse])] == [
        [40, 40, 40],
        [100, 10, 10],
    ]
    with pytest.raises(NotEnoughData):
        equal_bins(np.r_[np.zeros(99), 1])


def trial_rates(rng, rates_hz, n_trials=40, trial_s=4, interval_s=2):
    """Each unit has a rate in trials and one between them."""
    starts = np.arange(n_trials) * (trial_s + interval_s) * S
    spans = (
        np.c_[starts, starts + trial_s * S],
        np.c_[starts, starts + interval_s * S] + trial_s * S,
    )
    trains = []
    for unit in rates_hz:
        parts = zip(np.concatenate(spans), np.repeat(unit, n_trials), strict=True)
        spikes = [rng.integers(a, b, rng.poisson(hz * (b - a) / S)) for (a, b), hz in parts]
        trains.append(np.sort(np.concatenate(spikes)))
    return [phase_rates(trains, each.tolist(), WINDOW_NS) for each in spans]


def test_modulation_has_the_planted_sign_and_size():
    rng = np.random.default_rng(6)
    found = modulation(*trial_rates(rng, [(10, 5), (5, 10), (8, 8), (0, 0)], 300), 500, rng)
    assert found.sign.tolist() == [1, -1, 0, 0]
    assert found.difference_hz.mean(axis=0) == pytest.approx([5, -5, 0, 0], abs=0.4)


def test_each_planted_shape_gets_its_class_and_components_match_scikit_learn():
    rng, x = np.random.default_rng(7), PHASES
    bowl = 4 * (x - 0.5) ** 2
    means = np.c_[(1 - x) ** 2, x**2, 1 - (1 - x) ** 2, 1 - x**2, bowl, 1 - bowl, 0 * x]
    noise = rng.normal(0, 0.1, (15, 50, 7))
    fitted = shapes.fit_shapes(5 + means + np.concatenate([noise, -noise]))
    assert fitted.classes == list(shapes.CLASSES)
    components, explained = shapes.principal_components(fitted.curves)
    theirs = PCA(2).fit(fitted.curves)
    assert np.abs(components @ theirs.components_.T) == pytest.approx(np.eye(2), abs=1e-6)
    assert explained == pytest.approx(theirs.explained_variance_ratio_)
    clusters = fitted._replace(linear=np.r_[0, 0, 9, 9], quadratic=np.r_[0, 1, 0, 1])
    assert shapes.silhouette(clusters._replace(classes=list("aabb"))) == pytest.approx(
        0.89, abs=0.01
    )


@pytest.mark.long
@pytest.mark.parametrize("rate_hz", [0.5, 5, 20])
def test_unmodulated_units_leave_our_band_about_as_often_as_stated(rate_hz):
    rng = np.random.default_rng(8)
    trial_hz, between_hz = trial_rates(rng, [(rate_hz, rate_hz)] * 1000)
    found = modulation(trial_hz, between_hz, 500, rng)
    ours, papers = np.mean(found.sign != 0), np.mean(found.paper_sign != 0)
    classed = np.mean(np.array(shapes.fit_shapes(trial_hz).classes) != "unclassified")
    print(f"{rate_hz} Hz: ours {ours:.3f}, the paper's {papers:.3f}, classed {classed:.3f}")
    assert ours < 0.09 < papers
    assert classed < 0.13  # two tests at 5%


@pytest.mark.long
def test_slow_units_that_ignore_a_slow_behaviour_beat_a_guess_but_not_the_shifts():
    rng, found = np.random.default_rng(9), []
    for _ in range(400):
        labels = equal_bins(wander(rng, 600, 8))
        counts = rng.poisson(2 * np.exp(0.5 * wander(rng, (600, 20), 8)))
        real = bayes.accuracy(bayes.held_out_posteriors(counts, labels), labels)
        found.append(
            (real, bayes.Chance.of(real, bayes.shifted_accuracies(counts, labels, 40, rng)).p)
        )
    accuracy, p = np.transpose(found)
    print(f"accuracy {accuracy.mean():.3f}, false alarms {np.mean(p < 0.05):.3f}")
    assert accuracy.mean() > 0.12
    assert np.mean(p < 0.05) < 0.09
