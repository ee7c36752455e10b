"""Decoding's verdicts against drift: on made-up units, and then on real ones."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from bmiloop.analysis.decoding import bayes, dropping
from bmiloop.analysis.decoding.kinematics import equal_bins
from bmiloop.results.decoding import repeatability
from bmiloop.results.decoding.features import find_features, find_scopes
from bmiloop.results.decoding.population import bin_sessions, decode, list_variables
from bmiloop.results.decoding.trials import tune_to_trials
from bmiloop.results.decoding.windows import cut_windows
from bmiloop.results.load import load_dataset
from bmiloop.results.options import Options
from bmiloop.results.tables import Trial
from real_neurons import decoding
from real_neurons.shams import read_recordings, share

N_WINDOWS = 1000
TREND = np.linspace(-1, 1, N_WINDOWS)


def wander(rng):
    values = gaussian_filter1d(rng.normal(size=N_WINDOWS), 2)
    return values / values.std()


@pytest.mark.long
def test_drift_beats_the_shifts_of_a_behaviour_with_a_trend_but_its_tuning_does_not_repeat():
    rng, by_shifts, by_repeats = np.random.default_rng(0), [], []
    for _ in range(200):
        labels = equal_bins(wander(rng) + 2 * TREND)
        counts = rng.poisson(3 * np.exp(np.outer(TREND**3, rng.normal(0, 0.7, 4))))
        real = bayes.accuracy(bayes.held_out_posteriors(counts, labels), labels)
        by_shifts.append(bayes.Chance.of(real, bayes.shifted_accuracies(counts, labels, 20, rng)).p)
        by_repeats.append(repeatability.measure_repeatability(counts, labels, 100, rng).p)
    assert np.mean(np.less(by_repeats, 0.05)) < 0.08 < 0.2 < np.mean(np.less(by_shifts, 0.05))


def test_explained_variance_is_the_planted_share_and_only_tuned_units_pass():
    rng = np.random.default_rng(1)
    labels = rng.integers(10, size=20_000)
    tuned = labels + rng.normal(0, labels.std(), len(labels))
    drifting = np.linspace(0, 50, len(labels)) + rng.normal(size=len(labels))
    rates = np.c_[labels, tuned, drifting, np.zeros(len(labels))]
    found = repeatability.measure_repeatability(rates, labels, 99, rng)
    explained = repeatability.explained_variance(found.curves)
    assert explained == pytest.approx([1, 0.5, 0, 0], abs=0.02)
    assert (found.unit_p < 0.05).tolist() == [True, True, False, False]


@pytest.mark.parametrize(("depths", "is_minority"), [([0.3] * 8, False), ([1] + [0.1] * 7, True)])
def test_a_minority_is_found_only_among_unequal_units(depths, is_minority):
    rng = np.random.default_rng(2)
    labels = equal_bins(wander(rng))
    counts = rng.poisson(3 * np.exp(np.outer(np.cos(labels / 1.6), depths)))
    found = repeatability.measure_repeatability(counts, labels, 1, rng)
    assert (repeatability.minority_p(found.curves, 2) < 0.05) == is_minority


@pytest.fixture
def rat(shared):
    folder = shared / "data/rat-linear-track"
    options = Options(
        behavior="position.csv", features=("x_px",), epochs="epochs.csv", during="run"
    )
    data = load_dataset(folder / "spikes.csv", options)
    (feature,) = find_features(data, options, find_scopes(data, options))
    return cut_windows(data, feature, 250_000_000)


@pytest.mark.long
def test_the_rat_s_position_is_decoded_only_in_step_with_its_own_spikes(rat, monkeypatch):
    monkeypatch.setattr(dropping, "DRAWS", 2)  # no verdict rests on them

    def verdicts(shift):
        moved = type(rat.kinematics)(*np.roll(rat.kinematics, shift, axis=1))
        windows, units = rat._replace(kinematics=moved), list(map(str, range(31)))
        options = Options(resamples=200, seed=shift)
        found = [
            decode(variable, bin_sessions([windows], variable), units, 2, options)
            for variable in list_variables(["x_px"])
        ]
        return [[bool(each.tuned), bool(each.decoded), bool(each.minority)] for each in found]

    assert np.all(verdicts(0))
    # The laps are regular, so a shift of less than a few laps keeps some real tuning.
    shifts = np.linspace(0.15, 0.85, 50) * len(rat.starts_ns)
    tuned, decoded, minority = np.any([verdicts(int(n)) for n in shifts], axis=1).sum(axis=0)
    print(f"Of {len(shifts)} shifts: tuned {tuned}, decoded {decoded}, minority {minority}")
    assert max(tuned, decoded, minority) <= 4


@pytest.mark.long
def test_the_rat_s_sparse_units_are_not_modulated_by_sham_trials_with_short_intervals(shared):
    data = load_dataset(shared / "data/rat-linear-track/spikes.csv", Options())
    (scope,) = find_scopes(data, Options())
    rng, signs = np.random.default_rng(4), []
    for _ in range(10):
        edges_ns = data.start_ns + np.cumsum(rng.integers(10 * 10**9, 20 * 10**9, 60))
        trials = [Trial("", "", a, b - 4 * 10**8, *[None] * 5) for a, b in pairwise(edges_ns)]
        found = tune_to_trials(replace(data, trials=trials), scope, 1, Options(resamples=400))
        signs += list(found.modulation.sign)
    print(f"modulated {np.mean(np.not_equal(signs, 0)):.3f} of {len(signs)}")
    assert np.mean(np.not_equal(signs, 0)) < 0.05


@pytest.mark.long
def test_the_rat_s_trajectory_is_decoded_from_a_monkey_only_once_it_is_planted(shared, rat):
    rng, shams, planted = np.random.default_rng(3), [], []
    position = rat.kinematics.position
    for whole in read_recordings(shared / "data/monkey-two-step").values():
        places = rng.integers(1000) + 4 * decoding.TIME_S
        behaviour = np.interp(places, np.arange(len(position)), position)
        trains = decoding.excerpt(whole, rng)
        shams.append(decoding.decode(trains, behaviour))
        shams.append(decoding.decode(trains, behaviour[::-1], decoding.draw_trials(rng), "trials"))
        planted.append(decoding.decode(decoding.tune_a_few(trains, behaviour, rng), behaviour))
    false_alarms = share(decoding.claimed(shams, "tuned"))
    found = share(decoding.claimed(planted, "decoded"))
    print(f"false alarms {false_alarms:.3f} of {len(shams)}, found {found:.3f} of {len(planted)}")
    assert false_alarms < 0.1
    assert found > 0.7


@pytest.mark.long
@pytest.mark.timeout(1800)
def test_claims_are_rare_on_real_neurons_and_are_found_when_planted(shared):
    for row in decoding.rows(read_recordings(shared / "data/monkey-two-step", "report")):
        assert row.shams.count(True) <= max(0.08 * len(row.shams), 1), row.claim
        clear = [found for effect, found in row.planted.items() if "twofold" not in effect]
        assert all(share(found) >= 0.7 for found in clear), row.claim
