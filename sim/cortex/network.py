"""The rate network and its learning rule, in steps of 1 ms. Excitatory cells come first.

tau dh/dt = -h + J r + sqrt(K) I + w nu(t) + other inputs        r = transfer(h)
at each reward:  w += (r - mean r) / learning_time
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Float32s, Int32s
from bmiloop.jit import kernel
from bmiloop.protocol.sim import SimSettings

from .simd import MOST_LEVEL
from .synapses import Synapses, aligned_zeros, connect, sum_rates

f32 = np.float32

# A silent cell's running mean would decay into subnormal numbers, on which processors are many
# times slower. Adding this to its rate stops the decay short of them.
_FLOOR_HZ = f32(1e-12)


class _Population(NamedTuple):
    """What a level at an excitatory and at an inhibitory synapse adds, and the fixed input."""

    from_e: float
    from_i: float
    drive: float


class _Model(NamedTuple):
    """The network's constants, in a form that compiled code can take."""

    n_e: int
    first_excited: int  # the first cell to get excitation: with J_EE = 0, the first inhibitory one
    onto_e: _Population
    onto_i: _Population
    levels_per_hz: float  # Synapses carry a rate as the nearest level: see `synapses`.
    leak: float  # the step over the membrane's time constant
    forgetting: float  # the step over the time constant of the running mean
    transfer: tuple[float, float, float, float]  # as `_transfer` takes it


class Network:
    """The cells, their random connections, and their present state.

    `field_hz` is each cell's input h, `rate_hz` its rate r, and `mean_hz` the running mean of an
    excitatory cell's rate. `input_weights` is (input, excitatory cell). Its first row is w, the
    only one that learns, and the others are zero until the caller fills them.
    """

    def __init__(self, sim: SimSettings, rng: np.random.Generator, n_inputs: int = 1) -> None:
        n_cells, root_k = sim.n_e + sim.n_i, sqrt(sim.k)
        levels_per_hz = MOST_LEVEL / max(sim.max_hz, sim.linear_to_hz, 1)
        weight = 1 / (root_k * levels_per_hz)
        self._sim = sim
        self._model = _Model(
            n_e=sim.n_e,
            first_excited=0 if sim.j_ee else sim.n_e,
            onto_e=_Population(sim.j_ee * weight, -sim.j_ei * weight, sim.i_e * root_k),
            onto_i=_Population(sim.j_ie * weight, -sim.j_ii * weight, sim.i_i * root_k),
            levels_per_hz=levels_per_hz,
            leak=1 / sim.tau_ms,
            forgetting=0.001 / sim.mean_time_s,
            transfer=(sim.linear_to_hz, sim.max_hz, sim.sigmoid_centre_hz, sim.sigmoid_width_hz),
        )
        self.from_e = connect(rng, sim.n_e, n_cells - self._model.first_excited, sim.k / sim.n_e)
        self.from_i = connect(rng, sim.n_i, n_cells, sim.k / sim.n_i)
        self.input_weights: Float32s = aligned_zeros((n_inputs, sim.n_e), f32)
        self.input_weights[0] = rng.standard_normal(sim.n_e)
        # The four rows are one array, so that the compiled loop takes them as one argument.
        self._state: Float32s = aligned_zeros((4, n_cells), f32)
        self.field_hz, self.rate_hz = self._state[:2]
        self.mean_hz, self._summed_hz = self._state[2:, : sim.n_e]
        self.field_hz[:] = rng.normal(0, 10, n_cells)
        _transfer(self.field_hz, self.rate_hz, self._model.transfer)
        self._summed_steps = 0

    def run(self, inputs: Float32s, watched: Int32s) -> Float32s:
        """Take a step for each row of (step, input). Give the (step, watched cell) rates."""
        watched_hz = np.empty((len(inputs), len(watched)), f32)
        parts = self._model, self.from_e, self.from_i, self._state, self.input_weights
        _run(*parts, inputs, watched, watched_hz)
        self._summed_steps += len(inputs)
        return watched_hz

    def take_mean_rates(self) -> Float32s:
        """Each excitatory cell's mean rate since this was last asked."""
        mean_hz = self._summed_hz / f32(self._summed_steps)
        self._summed_hz[:] = 0
        self._summed_steps = 0
        return np.asarray(mean_hz)

    def settle(self, steps: int) -> None:
        """Leave the arbitrary first state behind, and start the running mean from real rates."""
        for n_steps in (round(15 * self._sim.tau_ms), steps):
            self.run(np.zeros((n_steps, len(self.input_weights)), f32), np.empty(0, np.int32))
            self.mean_hz[:] = self.take_mean_rates()

    def reward(self) -> None:
        """Apply the learning rule: raise the weights of cells that are above their mean rates."""
        sim, weights = self._sim, self.input_weights[0]
        if sim.plasticity:
            weights += (self.rate_hz[: sim.n_e] - self.mean_hz) / f32(sim.learning_time_s)
            if sim.max_weight is not None:
                np.clip(weights, -sim.max_weight, sim.max_weight, out=weights)


@kernel
def _run(
    model: _Model,
    from_e: Synapses,
    from_i: Synapses,
    state: Float32s,
    input_weights: Float32s,
    inputs: Float32s,
    watched: Int32s,
    watched_hz: Float32s,
) -> None:
    """Take an Euler step for each row of `inputs`, changing `state` in place."""
    n_e, leak, levels_per_hz = model.n_e, f32(model.leak), f32(model.levels_per_hz)
    field_hz, rate_hz, mean_hz, summed_hz = state[0], state[1], state[2], state[3]
    excitation_of_i = from_e.sums[n_e - model.first_excited :]
    # With J_EE = 0 the excitation of excitatory cells is never summed. Its weight is zero, so any
    # array that is long enough can stand in for it.
    excitation_of_e = from_i.sums if model.first_excited else from_e.sums
    for step in range(len(inputs)):
        sum_rates(from_e, rate_hz[:n_e], levels_per_hz)
        sum_rates(from_i, rate_hz[n_e:], levels_per_hz)
        _integrate(field_hz[:n_e], excitation_of_e, from_i.sums, model.onto_e, leak)
        _integrate(field_hz[n_e:], excitation_of_i, from_i.sums[n_e:], model.onto_i, leak)
        for channel in range(len(input_weights)):
            if inputs[step, channel]:
                _add_scaled(field_hz, input_weights[channel], leak * inputs[step, channel])
        _transfer(field_hz, rate_hz, model.transfer)
        _average(rate_hz[:n_e], mean_hz, summed_hz, f32(model.forgetting))
        for column in range(len(watched)):
            watched_hz[step, column] = rate_hz[np.uint32(watched[column])]


@kernel
def _integrate(
    field_hz: Float32s, e_sums: Int32s, i_sums: Int32s, onto: _Population, leak: np.float32
) -> None:
    from_e, from_i, drive = f32(onto.from_e), f32(onto.from_i), f32(onto.drive)
    for cell in range(len(field_hz)):
        current = from_e * f32(e_sums[cell]) + from_i * f32(i_sums[cell]) + drive
        field_hz[cell] += leak * (current - field_hz[cell])


@kernel
def _add_scaled(field_hz: Float32s, weights: Float32s, scale: np.float32) -> None:
    for cell in range(len(weights)):
        field_hz[cell] += scale * weights[cell]


@kernel
def _average(rate_hz: Float32s, mean_hz: Float32s, summed_hz: Float32s, share: np.float32) -> None:
    for cell in range(len(rate_hz)):
        mean_hz[cell] += share * (rate_hz[cell] + _FLOOR_HZ - mean_hz[cell])
        summed_hz[cell] += rate_hz[cell]


@kernel
def _transfer(field_hz: Float32s, rate_hz: Float32s, shape: tuple[float, ...]) -> None:
    """Turn input into rate: zero below zero, then linear, and then a sigmoid."""
    linear_to = f32(shape[0])
    most = f32(shape[1])
    centre = f32(shape[2])
    slope = f32(1 / shape[3])
    for cell in range(len(field_hz)):
        field = field_hz[cell]
        saturating = most / (f32(1) + _exp((centre - field) * slope))
        rate_hz[cell] = max(field, f32(0)) if field < linear_to else saturating


@kernel
def _exp(x: np.float32) -> np.float32:
    """exp(x / 16) by its series, to the 16th power: unlike the library's, this vectorises."""
    y = min(max(x, f32(-16)), f32(16)) * f32(1 / 16)
    power = f32(1) + y * f32(1 / 7)
    for term in (f32(1 / 6), f32(1 / 5), f32(1 / 4), f32(1 / 3), f32(1 / 2), f32(1)):
        power = f32(1) + y * term * power
    for _ in range(4):
        power *= power
    return power
