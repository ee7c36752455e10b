import os
import platform
import subprocess
import sys

import numpy as np
import pytest

from bmiloop.protocol.sim import SimSettings
from bmiloop.sim.cortex.network import Network
from bmiloop.sim.cortex.synapses import connect, sum_rates
from bmiloop.sim.cortex.volition import VolitionalDrive
from support.needs import require

NOBODY = np.empty(0, np.int32)


def as_matrix(synapses, n_post):
    """Whether each (postsynaptic, presynaptic) pair is connected."""
    bits = [4 * nibble + quarter for quarter in range(4) for nibble in range(4)]
    tiles = [(synapses.bits >> bit & 1).astype(bool).transpose(0, 2, 1) for bit in bits]
    return np.stack(tiles, axis=1).reshape(-1, synapses.bits.shape[1])[:n_post]


def dense_step(network, sim, inputs, rate_hz):
    """The paper's equations, in double precision."""
    n = sim.n_e + sim.n_i
    excitatory = np.arange(n) < sim.n_e
    from_e = np.zeros((n, sim.n_e))
    first = 0 if sim.j_ee else sim.n_e
    from_e[first:] = as_matrix(network.from_e, n - first)
    weights = np.hstack(
        [
            from_e * np.where(excitatory, sim.j_ee, sim.j_ie)[:, None],
            as_matrix(network.from_i, n) * -np.where(excitatory, sim.j_ei, sim.j_ii)[:, None],
        ]
    ) / np.sqrt(sim.k)
    current = weights @ rate_hz + np.sqrt(sim.k) * np.where(excitatory, sim.i_e, sim.i_i)
    current[excitatory] += inputs @ network.input_weights
    field = network.field_hz + (current - network.field_hz) / sim.tau_ms
    return field, np.where(field < 30, np.maximum(field, 0), 200 / (1 + np.exp((100 - field) / 40)))


@pytest.mark.parametrize(
    "keys",
    [{}, {"n_e": 1031, "n_i": 517, "k": 60, "j_ee": 0.3}, {"n_e": 5, "n_i": 3, "k": 2}],
    ids=["the paper's", "odd sizes with J_EE", "tiny"],
)
def test_a_step_matches_dense_numpy(keys):
    sim, rng = SimSettings(**keys), np.random.default_rng(1)
    network = Network(sim, rng, n_inputs=2)
    network.input_weights[1] = rng.normal(0, 300, sim.n_e)  # to reach far into the sigmoid
    inputs = np.float32([[2.5, 1]] * 30)
    network.run(inputs, NOBODY)
    level_hz = 200 / 16_383
    levels = np.floor(network.rate_hz * np.float32(1 / level_hz) + np.float32(0.5))
    field, rate = dense_step(network, sim, inputs[0], levels.astype(float) * level_hz)
    unrounded, _ = dense_step(network, sim, inputs[0], network.rate_hz)
    watched = network.run(inputs[:1], np.int32([2, 0]))
    np.testing.assert_allclose(network.field_hz, field, rtol=1e-6, atol=1e-4)
    np.testing.assert_allclose(network.rate_hz, rate, rtol=1e-5, atol=1e-4)
    np.testing.assert_allclose(network.field_hz, unrounded, atol=0.004)
    assert (watched == network.rate_hz[[2, 0]]).all()


@pytest.mark.parametrize("probability", [0.3, 1])
@pytest.mark.parametrize("least_level", [-16_383, 16_383], ids=["half silent", "all at the most"])
def test_sums_are_exact_however_many_cells_fire(probability, least_level):
    rng = np.random.default_rng(0)
    synapses = connect(rng, 2603, 641, probability)
    levels = rng.integers(least_level, 16_384, 2603).clip(0)
    sum_rates(synapses, np.float32(levels), np.float32(1))
    assert (synapses.sums[:641] == as_matrix(synapses, 641) @ levels).all()


COURSE = """
import numpy as np
from bmiloop.protocol.sim import SimSettings
from bmiloop.sim.cortex.network import Network
network = Network(SimSettings(n_e=1031, n_i=517, k=60, j_ee=0.3), np.random.default_rng(0))
network.settle(2000)
print(network.field_hz.tolist())
"""


@pytest.mark.long
@pytest.mark.parametrize("features", ["+avx2,+fma", ""], ids=["AVX2", "no vector extension"])
def test_a_seed_takes_the_same_course_on_lesser_processors(features):
    require(platform.machine().lower() in ("x86_64", "amd64"), "an x86 processor")
    if features:
        require(np._core._multiarray_umath.__cpu_features__["AVX2"], "a processor with AVX2")
    cpu = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": features}
    ours, lesser = (
        subprocess.check_output([sys.executable, "-P", "-c", COURSE], env=os.environ | each)
        for each in ({}, cpu)
    )
    assert len(ours) > 10_000
    assert lesser == ours


def test_each_cell_has_about_k_inputs_from_each_population():
    network = Network(SimSettings(), np.random.default_rng(0))
    for synapses, n_post, p in ((network.from_e, 1200, 1 / 24), (network.from_i, 6000, 1 / 6)):
        inputs = as_matrix(synapses, n_post).sum(axis=1)
        assert inputs.mean() == pytest.approx(200, abs=1.5)
        assert inputs.var() == pytest.approx(200 * (1 - p), rel=0.15)


def run_the_paper_s_network(n_ms):
    """The rates of 400 cells of each kind in each step, and every excitatory cell's mean."""
    sim, rng = SimSettings(), np.random.default_rng(0)
    network = Network(sim, rng)
    network.settle(500)
    watched = np.int32([*range(400), *range(4800, 5200)])
    rates = network.run(VolitionalDrive(sim, rng).take(n_ms)[:, None], watched)
    return rates, network.take_mean_rates()


def test_mean_rates_are_those_of_other_simulators():
    """Brian2 and SciPy versions give 8.5 to 8.7 Hz, and 7.5 Hz for the inhibitory cells."""
    rates, mean_hz = run_the_paper_s_network(1000)
    assert mean_hz.mean() == pytest.approx(8.6, abs=0.4)
    assert rates[:, 400:].mean() == pytest.approx(7.5, abs=1)


@pytest.mark.long
def test_silence_and_memory_are_those_of_other_simulators():
    """Brian2 and SciPy versions give a third silent, and an autocorrelation of 0.43 at 100 ms."""
    rates, mean_hz = run_the_paper_s_network(30_000)
    assert (mean_hz < 0.1).mean() == pytest.approx(1 / 3, abs=0.05)
    wobble = rates[:, :400] - rates[:, :400].mean(axis=0)
    memory = {lag: np.mean(wobble[lag:] * wobble[:-lag]) / wobble.var() for lag in (100, 400)}
    assert memory[100] == pytest.approx(0.43, abs=0.1)
    assert abs(memory[400]) < 0.1


@pytest.mark.parametrize(
    ("keys", "after"),
    [
        ({}, [1 + 20 / 630, -6 / 630]),
        ({"plasticity": False}, [1, 0]),
        ({"learning_time_s": 2, "max_weight": 4}, [4, -3]),
    ],
)
def test_a_reward_moves_each_weight_by_its_cell_s_surprise(keys, after):
    network = Network(SimSettings(n_e=2, n_i=1, k=1, **keys), np.random.default_rng(0))
    network.input_weights[0], network.rate_hz[:2], network.mean_hz[:] = [1, 0], [25, 0], [5, 6]
    network.reward()
    assert network.input_weights[0] == pytest.approx(after)


def test_the_drive_has_the_paper_s_episodes_however_it_is_taken():
    whole = VolitionalDrive(SimSettings(), np.random.default_rng(0)).take(200_000)
    volition = VolitionalDrive(SimSettings(), np.random.default_rng(0))
    assert (np.concatenate([volition.take(100) for _ in range(2000)]) == whole).all()
    spans = np.diff(np.flatnonzero(np.diff(whole > 1.25)))
    assert set(spans[::2]) == {300}
    assert 500 <= spans[1::2].min() < 600
    assert 1900 < spans[1::2].max() <= 2000
    assert whole.max() == pytest.approx(2.5)
    assert np.diff(whole).max() == pytest.approx(2.5 / (20 * np.sqrt(2 * np.pi)), rel=0.01)


@pytest.mark.long
@pytest.mark.timeout(900)
def test_no_learned_weight_takes_a_cell_far_below_its_rate():
    """The limit in docs/design/simulation.md, for cells that the protocol `down` could draw."""
    sim = SimSettings()
    drive = VolitionalDrive(sim, np.random.default_rng(1)).take(100_000)

    def mean_rates_hz(cells, weight):
        network = Network(sim, np.random.default_rng(0))
        network.settle(2000)
        network.input_weights[0, cells] = weight
        network.run(drive[:, None], NOBODY)
        return network.take_mean_rates()

    before_hz = mean_rates_hz(NOBODY, 0)
    cells = np.flatnonzero((before_hz > 15) & (before_hz < 40))[:20]
    ratio = {
        weight: mean_rates_hz(cells, weight)[cells].sum() / before_hz[cells].sum()
        for weight in (-1000, -100, 100)
    }
    print(ratio, np.mean(drive > sim.drive / 2))
    assert 0.65 < ratio[-1000] < ratio[-100] < 0.85
    assert ratio[100] > 2
