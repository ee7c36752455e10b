import warnings

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from bmiloop.analysis.change import change_index, fisher_p, mean_by_sign, signed_rank_p
from bmiloop.analysis.correlation import (
    batch_tests,
    lagged_correlations,
    peak_correlations,
    sliding_counts,
)
from support.bench import poisson_train
from support.reference import MS, S


def wandering_counts(rng, n_bins, n_units, shared=0.0):
    """Overlapping bins of units whose rates wander over about 300 ms."""
    noise = rng.normal(size=(n_bins + 1, n_units)) + shared * rng.normal(size=(n_bins + 1, 1))
    halves = rng.poisson(0.4 * np.exp(2 * gaussian_filter1d(noise, 3, axis=0)))
    return np.float32(halves[1:] + halves[:-1])


def test_every_lag_equals_numpy_s_correlation_of_the_overlap():
    rng = np.random.default_rng(0)
    trains = [poisson_train(rng, hz, 0, 20) for hz in (3, 10, 30)]
    counts = sliding_counts(trains, 0, 20 * S)
    starts = range(0, 19_901 * MS, 50 * MS)
    assert counts.T.tolist() == [
        [((t >= s) & (t < s + 100 * MS)).sum() for s in starts] for t in trains
    ]
    for second in (counts, counts[:, :2] + counts[:, 1:]):
        found = lagged_correlations(counts, second)
        for lag, a, b in np.ndindex(found.shape):
            x, y = counts[max(5 - lag, 0) :, a], second[max(lag - 5, 0) :, b]
            n = min(len(x), len(y))
            assert found[lag, a, b] == pytest.approx(np.corrcoef(x[:n], y[:n])[0, 1], abs=1e-5)


def test_at_no_lag_it_is_elephant_s_correlation():
    import neo
    import quantities as pq
    from elephant.conversion import BinnedSpikeTrain
    from elephant.spike_train_correlation import correlation_coefficient

    rng = np.random.default_rng(1)
    common = poisson_train(rng, 5, 0, 30)
    trains = [np.sort(np.r_[common, poisson_train(rng, 5, 0, 30)]) for _ in range(3)]
    with warnings.catch_warnings(action="ignore"):
        binned = BinnedSpikeTrain([neo.SpikeTrain(t / S, 30, "s") for t in trains], 100 * pq.ms)
        expected = correlation_coefficient(binned)
    counts = sliding_counts(trains, 0, 30 * S)[::2]
    np.testing.assert_allclose(lagged_correlations(counts, counts, 0)[0], expected, atol=1e-5)


def test_a_planted_lag_and_its_sign_are_found_and_a_silent_unit_has_none():
    rng = np.random.default_rng(2)
    leader = poisson_train(rng, 10, 0, 100)
    counts = sliding_counts([leader, leader + 150 * MS, leader[:0]], 0, 100 * S)
    r, lag = peak_correlations(counts, counts * np.float32([1, -1, 1]))
    assert (lag[0, 1], r[0, 1]) == (3, pytest.approx(-1, abs=0.01))
    assert np.isnan(r[0, 2])


def test_our_tests_keep_to_5_percent_on_null_data_where_fisher_s_does_not():
    rng, pairs = np.random.default_rng(3), np.triu_indices(60, 1)
    before, after = wandering_counts(rng, 4000, 60), wandering_counts(rng, 12_000, 60)
    r_before, r_after = (peak_correlations(c, c).r[pairs] for c in (before, after))
    alarms = [np.mean(p[pairs] < 0.05) for p in batch_tests(before, after)]
    fisher = np.mean(fisher_p(r_before, 4000, r_after, 12_000) < 0.05)
    print(alarms, fisher)
    assert max(alarms) < 0.05 < 0.3 < fisher
    changed = batch_tests(before, wandering_counts(rng, 12_000, 60, shared=1))[1]
    assert np.mean(changed[pairs] < 0.05) > 0.9


def test_no_p_rounds_to_zero():
    counts = np.random.default_rng(4).poisson(3, (30_000, 1))
    correlated, changed = batch_tests(counts[:, [0, 0]], counts[:1000] * [1, -1])
    assert 0 < correlated[0, 1] < 1e-250
    assert changed[0, 1] > 0
    assert fisher_p(0.9, 10**6) > 0
    assert signed_rank_p(np.arange(1, 5000)) > 0


def test_the_indices_by_hand():
    np.testing.assert_allclose(
        change_index([2, -0.1, 0, 0.1], [6, -0.3, 0, -0.3]), [0.5, 0.5, np.nan, np.nan]
    )
    assert fisher_p(0.5, 103, 0.3, 103) == pytest.approx(0.0900, abs=1e-4)  # z = 0.2398 / 0.1414
    sides = mean_by_sign(np.array([0.1, 0.3, np.nan, -0.2]), np.array([1, 1, 1, -1]))
    assert sides["correlated"] == pytest.approx((0.2, 0.1, 2))
    assert sides["anticorrelated"].mean == -0.2
