import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bmiloop.errors import InputError
from bmiloop.messages import Phase, Stimulation
from bmiloop.protocol import load_protocol
from bmiloop.rig.source import Setup
from bmiloop.sim.reinhold import reproduce
from bmiloop.sim.reinhold.experiments import Settings, run_full, run_linear, run_rectified
from bmiloop.sim.reinhold.measures import measure_ringing, slowest_mode
from bmiloop.sim.two_area.model import V1_E, Circuit, Model
from bmiloop.sim.two_area.source import TwoAreaSource
from support.reference import MS

V1_EXCITATORY, V1_INHIBITORY, V2_EXCITATORY = range(12), range(12, 16), range(16, 28)


def figure_results(**changes):
    figures, results = reproduce(changes, 0, lambda done: None)
    assert list(figures) == ["figure3", "figure4", "figure5"]
    return json.loads(json.dumps(results, allow_nan=False))


@pytest.fixture(scope="module")
def results():
    return figure_results()


@pytest.mark.parametrize("rectified", [False, True])
def test_the_kernel_solves_the_papers_equations(rectified):
    c = Circuit(slow_feedforward=0.1, i_to_i=1.3)

    def slope(t, x):
        m, n, p, q, a, b = x
        rm, rn, rp, rq = np.maximum(x[:4], 0) if rectified else x[:4]
        i_e, i_i = (1, 0.7) if t < 20 else (0, 0)
        return [
            (-m + c.e_to_e * rm - c.i_to_e * rn + c.feedback_to_e * rp + a + i_e) / 3,
            (-n + c.e_to_i * rm - c.i_to_i * rn + c.feedback_to_i * rp + i_i) / 6,
            (-p + c.e_to_e * rp - c.i_to_e * rq + c.feedforward_to_e * rm + b) / 3,
            (-q + c.e_to_i * rp - c.i_to_i * rq + c.feedforward_to_i * rm) / 6,
            (-a + c.slow_local * rm + c.slow_feedback * rp) / 60,
            (-b + c.slow_local * rp + c.slow_feedforward * rm) / 60,
        ]

    expected = solve_ivp(slope, (0, 100), np.zeros(6), t_eval=range(1, 101), rtol=1e-8, atol=1e-10)
    model = Model(c, rectified=rectified)
    found = np.vstack([model.run(np.tile([1, 0.7], (20, 1))), model.run(np.zeros((80, 2)))])
    np.testing.assert_allclose(found, expected.y[:4].T, atol=0.002 * np.abs(found).max())


def test_ringing_is_measured_as_it_was_planted():
    time_s = np.arange(500) / 1000
    planted = np.exp(-7 * time_s) * np.sin(2 * np.pi * 53 * time_s)
    assert measure_ringing(planted) == pytest.approx((53, 7), rel=0.001)
    assert measure_ringing(np.exp(-7 * time_s)) is None


def test_the_linear_models_frequency_and_damping_match_its_eigenvalues(results):
    weak, strong = (results["linear"][name] for name in ("underdamped", "strong_feedback"))
    for ringing in (weak, strong):
        assert ringing["measured"] == pytest.approx(ringing["eigenvalue"], rel=0.001)
    assert strong["measured"]["frequency_hz"] > weak["measured"]["frequency_hz"] + 5


def test_the_critical_weight_is_where_ringing_stops_and_the_overdamped_one_decays(results):
    settings = Settings()
    assert slowest_mode(Circuit(i_to_i=settings.critical_i_to_i - 0.001)).frequency_hz > 0
    assert results["linear"]["critical"]["eigenvalue"]["frequency_hz"] == 0
    rate = run_linear(settings).overdamped[:, V1_E]
    damping_per_s = results["linear"]["overdamped"]["eigenvalue"]["damping_per_s"]
    assert np.log(rate[200] / rate[700]) / 0.5 == pytest.approx(damping_per_s, rel=0.001)


def test_light_makes_the_linear_model_ring_more():
    runs = run_linear(Settings())
    assert runs.lit[200:, V1_E].std() > 2 * runs.underdamped[200:, V1_E].std()


def test_rectification_alone_stops_the_ringing(results):
    linear, rectified = run_linear(Settings()).underdamped, run_rectified(Settings()).pulse
    # The same weights and input: the two runs are one until a rate first falls below zero.
    first_negative_ms = np.flatnonzero((linear < 0).any(axis=1))[0]
    assert first_negative_ms > 15
    np.testing.assert_allclose(rectified[:first_negative_ms], linear[:first_negative_ms])
    assert linear[100:, V1_E].max() > 0.5
    assert rectified[30:, V1_E].max() <= 0
    assert results["rectified"]["ringing"] is None


def test_a_lasting_input_brings_back_the_linear_models_ringing_matched_or_not(results):
    linear_hz = results["linear"]["underdamped"]["eigenvalue"]["frequency_hz"]
    for name in ("unmatched_ringing", "matched_ringing"):
        assert results["rectified"][name]["frequency_hz"] == pytest.approx(linear_hz, rel=0.05)


def test_a_lasting_response_does_not_return_with_no_slow_current(results):
    assert run_rectified(Settings()).lasting_unlit[300, V1_E] > 1  # so there is one to return to
    assert results["rectified"]["v1_return"] == 0


def test_the_full_model_rings_in_gamma_is_silenced_and_returns(results):
    full = results["full"]
    assert 30 < full["ringing"]["frequency_hz"] < 80
    assert full["v1_in_light"] == 0
    assert full["v2_in_light"] > 0.5
    assert full["v1_return"] > 0.5


def test_the_slow_current_of_either_area_gives_a_part_of_the_return(results):
    runs, whole = run_full(Settings()), results["full"]["v1_return"]
    np.testing.assert_array_equal(runs.both_slow_currents_erased[:200], runs.lit[:200])
    returns = results["full"]["return_after_erasing"]
    assert returns["both_slow_currents_erased"] < 0.01
    for name in ("v2_erased", "v1_slow_current_erased"):
        assert whole / 3 < returns[name] < 2 * whole / 3


def test_lesions_weaken_the_response_with_no_light_too(results):
    returns = results["full"]["return_after_lesion"]
    assert returns["without_slow_current"] == 0
    assert run_full(Settings()).without_slow_current[50:150, V1_E].max() <= 0
    assert returns["without_feedback"] < 0.1
    assert returns["feedback_cut_at_light"] < results["full"]["v1_return"] / 3
    assert returns["feedback_cut_at_light"] < returns["feedback_cut_unlit"] < 0.3


def test_settings_reach_the_model_and_runaway_weights_are_refused():
    assert figure_results(light="0")["full"]["v1_return"] == 1
    with pytest.raises(InputError, match="without bound"):
        figure_results(**{"circuit.e_to_e": "20"})


def record(cues, seed=0, trials=1):
    """Spike times in ms from the start of their trial of 1 s, and their units."""
    source = TwoAreaSource(Setup("two-area", load_protocol("demo", {}), seed))
    batches = source.read()
    while (now_ms := batches[-1].watermark_ns // MS) < 1000 * trials:
        trial, ms = divmod(now_ms, 1000)
        for cue in cues(trial).get(ms, []):
            source.cue(cue)
        batches += source.read()
        assert all(now_ms * MS <= time < batches[-1].watermark_ns for time in batches[-1].time_ns)
    time_ns = np.concatenate([batch.time_ns for batch in batches])
    return time_ns / MS % 1000, np.concatenate([batch.unit for batch in batches])


def rates_in(cues, trials=20):
    time_ms, unit = record(cues, trials=trials)

    def rate_hz(units, start_ms, stop_ms):
        count = (np.isin(unit, units) & (start_ms <= time_ms) & (time_ms < stop_ms)).sum()
        return 1000 * count / (len(units) * trials * (stop_ms - start_ms))

    return rate_hz


def shown(trial, name="go"):
    return [Phase(0, trial, name, 0)]


def light(sham=False, pulse_ms=100):
    return [Stimulation(0, 1, 1, pulse_ms, sham)]


def same(a, b):
    return all(map(np.array_equal, a, b))


def test_the_source_answers_a_target_with_tens_of_hz_for_hundreds_of_ms():
    assert rates_in(lambda trial: {})(V1_EXCITATORY, 0, 1000) == pytest.approx(3, rel=0.15)
    rate_hz = rates_in(lambda trial: {0: shown(trial)})
    assert 25 < rate_hz(V1_EXCITATORY, 20, 300) < 40
    assert 12 < rate_hz(V2_EXCITATORY, 20, 300) < 25
    assert rate_hz(V1_EXCITATORY, 800, 1000) < 6


def test_only_the_first_sight_of_a_trials_target_is_a_stimulus():
    go = record(lambda _: {100: shown(1)})
    phases = {0: shown(1, "hold"), 100: shown(1, "target"), 500: shown(1)}
    assert same(record(lambda _: phases), go)
    assert not same(record(lambda _: {100: shown(1), 500: shown(2)}), go)
    assert not same(record(lambda _: {100: shown(1)}, seed=1), go)


def test_stimulation_silences_v1_through_its_inhibitory_cells_and_activity_returns():
    rate_hz = rates_in(lambda trial: {0: shown(trial), 100: light()})
    assert rate_hz(V1_EXCITATORY, 105, 200) == 0
    assert rate_hz(V1_INHIBITORY, 105, 200) > 200
    assert rate_hz(V2_EXCITATORY, 105, 200) > 8
    assert rate_hz(V1_EXCITATORY, 240, 400) > 6


def test_stimulation_silences_spontaneous_firing_for_as_long_as_its_pulse():
    rate_hz = rates_in(lambda _: {0: light(pulse_ms=500), 100: light(pulse_ms=10)})
    assert rate_hz(V1_EXCITATORY, 2, 500) == 0
    assert rate_hz(V1_EXCITATORY, 550, 1000) == pytest.approx(3, rel=0.2)
    assert rate_hz(V2_EXCITATORY, 2, 500) == pytest.approx(3, rel=0.2)


def test_a_sham_changes_no_spike():
    sham = record(lambda _: {0: shown(1), 100: light(sham=True)})
    assert same(sham, record(lambda _: {0: shown(1)}))


def test_the_source_takes_no_options():
    with pytest.raises(InputError, match="write two-area"):
        TwoAreaSource(Setup("two-area:fast", load_protocol("demo", {})))
