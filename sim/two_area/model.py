"""Two areas, V1 and V2, each with an excitatory and an inhibitory population.

    tau dx/dt = -x + W r(x) + input

`x` holds the four rates and the slow (NMDA) current of each area. Rates have no unit: scaling the
inputs scales them alike, in every form of the model.
"""

from typing import Annotated, Self

import numpy as np
from pydantic import Field

from bmiloop.arrays import Float64s
from bmiloop.jit import kernel
from bmiloop.protocol.section import Section

V1_E, V1_I, V2_E, V2_I, V1_SLOW, V2_SLOW = range(6)
STEPS_PER_MS = 10

# The stimulus is an input of 1 to both populations of V1, and the light one to V1_I alone.
STIMULUS_MS = 20
LIGHT = 2.0

_NEGLIGIBLE = 1e-200  # set to zero, or a long rest would decay into slow subnormal numbers

Weight = Annotated[float, Field(ge=0, le=20)]
TauMs = Annotated[float, Field(ge=1, le=1000)]


class Circuit(Section):
    """The model's time constants, which are the paper's, and weights, which it does not give."""

    tau_e_ms: TauMs = 3.0
    tau_i_ms: TauMs = 6.0
    tau_slow_ms: TauMs = 60.0

    e_to_e: Weight = 1.695
    e_to_i: Weight = 3.79
    i_to_e: Weight = 0.826
    i_to_i: Weight = 0.479

    feedforward_to_e: Weight = 0.271
    feedforward_to_i: Weight = 0.376
    feedback_to_e: Weight = 0.564
    feedback_to_i: Weight = 0.211

    slow_local: Weight = 0.647
    slow_feedforward: Weight = 0.179
    slow_feedback: Weight = 0.179

    def with_weights(self, **weights: float) -> Self:
        """Copy the circuit with these weights changed."""
        return self.model_copy(update=weights)

    def without_slow_current(self) -> Self:
        """Copy the circuit with no NMDA current."""
        return self.with_weights(slow_local=0, slow_feedforward=0, slow_feedback=0)

    def without_feedback(self) -> Self:
        """Copy the circuit with no connection from V2 to V1."""
        return self.with_weights(feedback_to_e=0, feedback_to_i=0, slow_feedback=0)

    def weights(self) -> Float64s:
        """`W`, indexed by (to, from)."""
        return np.array(
            [
                [self.e_to_e, -self.i_to_e, self.feedback_to_e, 0, 1, 0],
                [self.e_to_i, -self.i_to_i, self.feedback_to_i, 0, 0, 0],
                [self.feedforward_to_e, 0, self.e_to_e, -self.i_to_e, 0, 1],
                [self.feedforward_to_i, 0, self.e_to_i, -self.i_to_i, 0, 0],
                [self.slow_local, 0, self.slow_feedback, 0, 0, 0],
                [self.slow_feedforward, 0, self.slow_local, 0, 0, 0],
            ],
            float,
        )

    def tau_ms(self) -> Float64s:
        """The time constant of each variable, in the order of `weights`."""
        return np.array([self.tau_e_ms, self.tau_i_ms] * 2 + [self.tau_slow_ms] * 2)


class Model:
    """A circuit and its present activity, starting at rest.

    If it is `rectified`, a population whose rate is negative has no effect on any other.
    """

    def __init__(self, circuit: Circuit, *, rectified: bool = True) -> None:
        self.rewire(circuit)
        self._floor = 0.0 if rectified else -np.inf
        self._state = np.zeros(len(self._tau_ms))

    def rewire(self, circuit: Circuit) -> None:
        """Go on from the present state with other weights."""
        self._weights, self._tau_ms = circuit.weights(), circuit.tau_ms()

    def erase(self, variables: list[int]) -> None:
        """Put these variables back at rest, so that they hold nothing of the past."""
        self._state[variables] = 0

    def run(self, inputs: Float64s) -> Float64s:
        """From (millisecond, [V1_E, V1_I]) inputs, the four rates at the end of each ms."""
        return _integrate(self._state, self._weights, self._tau_ms, self._floor, inputs)


def pulses(stimulus: Float64s, light: Float64s) -> Float64s:
    """The inputs to V1, given the strength of each in every millisecond."""
    return np.column_stack((stimulus, stimulus + light))


@kernel
def _integrate(
    state: Float64s, weights: Float64s, tau_ms: Float64s, floor: float, inputs: Float64s
) -> Float64s:
    """Advance `state` in place by the midpoint method.

    Euler's method feeds an oscillation: at this step, it would decay a quarter too slowly.
    """
    rates = np.empty((len(inputs), V1_SLOW))
    drive, middle, slope = np.zeros_like(state), np.empty_like(state), np.empty_like(state)
    for ms in range(len(inputs)):
        drive[V1_E], drive[V1_I] = inputs[ms, 0], inputs[ms, 1]
        for _ in range(STEPS_PER_MS):
            _slope_per_ms(state, weights, tau_ms, floor, drive, slope)
            for n in range(len(state)):
                middle[n] = state[n] + slope[n] / (2 * STEPS_PER_MS)
            _slope_per_ms(middle, weights, tau_ms, floor, drive, slope)
            for n in range(len(state)):
                state[n] += slope[n] / STEPS_PER_MS
        for n in range(len(state)):
            if abs(state[n]) < _NEGLIGIBLE:
                state[n] = 0
        for n in range(V1_SLOW):
            rates[ms, n] = state[n]
    return rates


@kernel
def _slope_per_ms(
    x: Float64s, weights: Float64s, tau_ms: Float64s, floor: float, drive: Float64s, out: Float64s
) -> None:
    for to in range(len(x)):
        total = drive[to] - x[to]
        for source in range(len(x)):
            total += weights[to, source] * max(x[source], floor)
        out[to] = total / tau_ms[to]
