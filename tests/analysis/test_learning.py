import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.ndimage import gaussian_filter1d

from bmiloop.analysis.exposure import mean_rates, recorded_ns
from bmiloop.analysis.jerk import jerk_around
from bmiloop.analysis.learning import compare_rates, has_learned
from support.reference import MS, S

BEFORE, AFTER = (0, 120 * S), (120 * S, 240 * S)
SPAN = st.tuples(st.integers(0, 40), st.integers(0, 40)).map(sorted).map(tuple)


def wandering_trains(rng, n_units, rate_hz, memory_s, gain=1.0):
    wander = gaussian_filter1d(rng.normal(size=(n_units, 2400)), memory_s * 10, mode="wrap")
    expected = rate_hz / 10 * np.exp(0.6 * wander / wander.std() - 0.18)
    expected[:, 1200:] *= np.reshape(gain, (-1, 1))
    return [np.repeat(np.arange(2400) * 100 * MS, row) for row in rng.poisson(expected)]


@given(SPAN, st.lists(SPAN, max_size=5))
def test_recorded_time_is_what_counting_gives(span, missing):
    counted = sum(not any(a <= t < b for a, b in missing) for t in range(*span))
    assert recorded_ns(*span, missing) == counted


def test_a_gap_does_not_pass_for_silence():
    train = np.arange(0, 3 * S, 100 * MS)
    gap = 700 * MS, 1900 * MS
    kept = train[(train < gap[0]) | (train >= gap[1])]
    np.testing.assert_allclose(
        mean_rates([kept], np.arange(4) * S, [gap]).ravel(), [10, np.nan, 10]
    )


@pytest.mark.parametrize(
    ("rate_hz", "memory_s"),
    [(5, 0.3), *(pytest.param(*case, marks=pytest.mark.long) for case in [(0.2, 0.1), (20, 2)])],
)
def test_false_alarms_are_rare_on_null_data(rate_hz, memory_s):
    change = compare_rates(
        wandering_trains(np.random.default_rng(0), 2000, rate_hz, memory_s), BEFORE, AFTER
    )
    alarms, verdicts = (
        np.mean(change.p < 0.05),
        np.mean([has_learned(change, n) for n in range(2000)]),
    )
    print(alarms, verdicts)
    assert alarms < 0.06
    assert verdicts < 0.04


def test_the_interval_covers_a_planted_rise_and_is_scipy_s():
    trains = wandering_trains(np.random.default_rng(1), 500, 20, 1, gain=2)
    change = compare_rates(trains, BEFORE, AFTER)
    assert np.mean((change.low < 2) & (change.high > 2)) == pytest.approx(0.95, abs=0.03)
    batches_hz = np.histogram(trains[0], 16, (0, 240 * S))[0].reshape(2, 8) / 15
    error = np.hypot(*stats.sem(batches_hz, axis=1) / batches_hz.mean(axis=1))
    log_ratio = np.log(batches_hz[1].mean() / batches_hz[0].mean())
    expected = np.exp(stats.t.interval(0.95, 7, log_ratio, error))
    assert (change.low[0], change.high[0]) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("others", "learned"), [(1, True), (2, False)])
def test_a_rise_of_the_whole_population_is_not_learning(others, learned):
    trains = wandering_trains(np.random.default_rng(2), 30, 10, 0.3, gain=[2] + [others] * 29)
    assert has_learned(compare_rates(trains, BEFORE, AFTER), 0) is learned


def test_jerk_is_the_size_of_the_derivative_and_unknown_without_samples():
    time_ns = np.r_[0:100, 200:300] * 10 * MS
    ramp = np.float32(np.outer(time_ns / S, [3, 4, 0]) + 1)
    jerk = jerk_around(time_ns, ramp, [500 * MS], np.array([-1000, 0, 1000, 2000, 3000]) * MS)
    np.testing.assert_allclose(jerk[0], [np.nan, 5, np.nan, 5, np.nan], rtol=1e-3)
