"""Each way in which a clock is found, at its limit, with no other to find it."""

import numpy as np
import pytest

from bmiloop.engine.rhythm import Rhythm, find_rhythm
from support.reference import MS, S

NEURON, NEITHER = Rhythm(None, is_natural=True), Rhythm(None)


def rhythm_of(intervals_ms):
    return find_rhythm((7 * S + np.cumsum([0, *np.int64(np.multiply(intervals_ms, MS))])).tolist())


def irregular_ms(n, mean_ms=30):
    return np.random.default_rng(0).exponential(mean_ms, n)


def locked(hz, share, n, rate_hz):
    """Such a share of the spikes fall at one phase, and the others' phases cancel out."""
    rng = np.random.default_rng(0)
    cycles = np.cumsum(rng.geometric(min(rate_hz / hz, 0.4), n))
    n_locked = round(n * share)
    phases = rng.permutation([0] * n_locked + list(np.arange(n - n_locked) / (n - n_locked)))
    return find_rhythm(np.int64(np.sort(cycles + phases) / hz * S).tolist())


@pytest.mark.parametrize("hz", [50, 60])
@pytest.mark.parametrize(("n", "enough", "too_few"), [(64, 0.72, 0.68), (256, 0.47, 0.43)])
def test_locking_to_the_mains(hz, n, enough, too_few):
    assert (locked(hz, enough, n, 10).clock_hz, locked(hz, too_few, n, 10).clock_hz) == (hz, None)


@pytest.mark.parametrize("hz", [100, 120, 150, 180])
def test_a_harmonic_counts_only_at_a_high_rate(hz):
    assert locked(hz, 0.9, 64, 30) == NEITHER
    assert rhythm_of(np.tile(np.array([1, 1, 3, 2, 5, 1, 2]) * 1000 / hz, 9) + 1e-4).clock_hz == hz


@pytest.mark.parametrize("hz", [50, 60])
@pytest.mark.parametrize(
    ("n_cycles", "off_ms", "is_found"), [(16, 0.4, 1), (15, 0, 0), (16, 0.6, 0)]
)
def test_a_bout_of_mains(hz, n_cycles, off_ms, is_found):
    bout_ms = [1000 / hz + off_ms] * n_cycles
    intervals_ms = [*bout_ms[:8], 3, 4, 5, 6, *bout_ms[8:], *irregular_ms(44, 200)][:63]
    assert rhythm_of(intervals_ms).clock_hz == (hz if is_found else None)


@pytest.mark.parametrize(
    ("usual_ms", "off_ms", "is_found"), [(27, 0.5, 1), (27, 0.6, 0), (2.7, 0.09, 1), (2.7, 0.11, 0)]
)
def test_intervals_that_are_the_same_to_two_percent_or_a_tenth_of_a_millisecond(
    usual_ms, off_ms, is_found
):
    clock_hz = rhythm_of(np.tile([usual_ms - off_ms, usual_ms, usual_ms + off_ms], 21)).clock_hz
    assert clock_hz == (pytest.approx(1000 / usual_ms) if is_found else None)


def test_the_same_intervals_must_be_most_of_them_and_fill_most_of_the_time():
    around_ms = [*np.linspace(1, 20, 16), *np.linspace(28, 40, 16)]
    assert rhythm_of([27] * 32 + around_ms[1:]).clock_hz == pytest.approx(37, abs=0.1)
    assert rhythm_of([27] * 31 + around_ms) == NEITHER
    assert rhythm_of([27] * 40 + list(irregular_ms(23, 300))) == NEITHER


def test_only_spikes_that_are_irregular_and_unlocked_are_natural():
    assert rhythm_of(irregular_ms(63)) == rhythm_of(irregular_ms(400)) == NEURON
    assert locked(60, 0.45, 64, 2) == rhythm_of([0] * 40 + [0.05] * 23) == NEITHER


def test_times_that_are_rounded_to_more_than_a_cycle_are_not_locked():
    steps = np.random.default_rng(0).integers(1, 9, 63)
    assert (rhythm_of(steps * 20).clock_hz, rhythm_of(steps * 40)) == (50, NEITHER)


def test_a_bout_is_sixteen_of_twenty_intervals_in_a_row_as_a_plain_loop_finds_it():
    rng, found = np.random.default_rng(0), []
    for _ in range(300):
        near_ms = rng.choice([20, 20.5, 21], 24)
        found.append(any((near_ms[first : first + 20] < 21).sum() >= 16 for first in range(5)))
        clock_hz = rhythm_of([*near_ms, *np.linspace(103, 297, 33), *[20] * 6]).clock_hz
        assert clock_hz == (50 if found[-1] else None)
    assert 50 < sum(found) < 250


def test_the_usual_interval_is_the_median():
    assert rhythm_of([27] * 32 + list(np.linspace(1, 20, 31))).clock_hz == pytest.approx(1000 / 27)


def test_the_rate_for_a_harmonic_is_taken_up_to_the_last_spike():
    intervals_ms = list(np.tile([10, 10, 30, 20, 50, 10, 20], 9)[:-1])
    assert [rhythm_of([*intervals_ms, ms]).clock_hz for ms in (260, 280)] == [100, None]
