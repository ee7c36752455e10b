"""The runs behind each figure. A run is (millisecond, population) rates from the stimulus on."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from bmiloop.arrays import Float64s
from bmiloop.errors import InputError
from bmiloop.protocol.section import Section

from ..two_area.model import (
    LIGHT,
    STIMULUS_MS,
    V1_SLOW,
    V2_E,
    V2_I,
    V2_SLOW,
    Circuit,
    Model,
    Weight,
    pulses,
)

_RUN_MS = 1000
_FADING_MS = 400
_RUNAWAY = 1e6  # times the stimulus


class Settings(Section):
    """What `--set` can change: the circuit, the weights that are swept, and the light."""

    circuit: Circuit = Circuit()
    # Figures 3 and 4 have no slow current. With the same weights, activity would then run away in
    # the linear model. So they use other values of `i_to_i`, the weight that the paper sweeps.
    underdamped_i_to_i: Weight = 1.3
    critical_i_to_i: Weight = 2.069
    overdamped_i_to_i: Weight = 2.14
    strong_feedback_to_i: Weight = 1.6
    light: Annotated[float, Field(ge=0, le=100)] = LIGHT
    light_at_ms: Annotated[int, Field(ge=50, le=400)] = 150
    light_ms: Annotated[int, Field(ge=20, le=300)] = 50

    @property
    def lit_ms(self) -> slice:
        """The milliseconds of a run in which the light is on."""
        return slice(self.light_at_ms, self.light_at_ms + self.light_ms)


class Linear(NamedTuple):
    """The runs of Figure 3: one for each of `linear_circuits`, and the first again with light."""

    underdamped: Float64s
    critical: Float64s
    overdamped: Float64s
    strong_feedback: Float64s
    lit: Float64s


class Rectified(NamedTuple):
    """The runs of Figure 4.

    The first three have the weights that ring in the linear model, and differ in their input. With
    those the response is over before any light, so the last two have the overdamped weights.
    """

    pulse: Float64s
    unmatched: Float64s  # with a fading input to E alone
    matched: Float64s  # with the same fading input to both E and I
    lasting_unlit: Float64s
    lasting_lit: Float64s


class Full(NamedTuple):
    """The runs of Figure 5. All have the light unless their name says otherwise."""

    unlit: Float64s
    lit: Float64s
    without_feedback: Float64s
    without_slow_current: Float64s
    feedback_cut_at_light: Float64s
    feedback_cut_unlit: Float64s
    # In these the circuit is whole, and a part of its state is erased as the light ends.
    v2_erased: Float64s
    v1_slow_current_erased: Float64s
    both_slow_currents_erased: Float64s


def linear_circuits(settings: Settings) -> dict[str, Circuit]:
    """The four circuits of Figure 3 by name, none of which has the slow current."""
    fast = settings.circuit.without_slow_current()
    underdamped = fast.with_weights(i_to_i=settings.underdamped_i_to_i)
    return {
        "underdamped": underdamped,
        "critical": fast.with_weights(i_to_i=settings.critical_i_to_i),
        "overdamped": fast.with_weights(i_to_i=settings.overdamped_i_to_i),
        "strong_feedback": underdamped.with_weights(feedback_to_i=settings.strong_feedback_to_i),
    }


def run_linear(settings: Settings) -> Linear:
    """Run the linear model, for Figure 3."""
    circuits = linear_circuits(settings)
    unlit, lit = _inputs(settings)
    runs = {name: _run(Model(c, rectified=False), unlit) for name, c in circuits.items()}
    return Linear(**runs, lit=_run(Model(circuits["underdamped"], rectified=False), lit))


def run_rectified(settings: Settings) -> Rectified:
    """Run the rectified model with no slow current, for Figure 4."""
    circuits = linear_circuits(settings)
    ringing, lasting = circuits["underdamped"], circuits["overdamped"]
    unlit, lit = _inputs(settings)
    return Rectified(
        pulse=_run(Model(ringing), unlit),
        unmatched=_run(Model(ringing), unlit + np.outer(fading_input(), (1, 0))),
        matched=_run(Model(ringing), unlit + np.outer(fading_input(), (1, 1))),
        lasting_unlit=_run(Model(lasting), unlit),
        lasting_lit=_run(Model(lasting), lit),
    )


def run_full(settings: Settings) -> Full:
    """Run the rectified model with its slow current, for Figure 5."""
    circuit = settings.circuit
    unlit, lit = _inputs(settings)

    def cut_feedback(inputs: Float64s) -> Float64s:
        model = Model(circuit)
        before = _run(model, inputs[: settings.lit_ms.start])
        model.rewire(circuit.without_feedback())
        return np.concatenate((before, _run(model, inputs[len(before) :])))

    # A lesion weakens the response with no light too, so it cannot say what held the stimulus
    # through the light. Erasing can, because it changes no weight.
    def erase(*variables: int) -> Float64s:
        model = Model(circuit)
        before = _run(model, lit[: settings.lit_ms.stop])
        model.erase(list(variables))
        return np.concatenate((before, _run(model, lit[len(before) :])))

    return Full(
        unlit=_run(Model(circuit), unlit),
        lit=_run(Model(circuit), lit),
        without_feedback=_run(Model(circuit.without_feedback()), lit),
        without_slow_current=_run(Model(circuit.without_slow_current()), lit),
        feedback_cut_at_light=cut_feedback(lit),
        feedback_cut_unlit=cut_feedback(unlit),
        v2_erased=erase(V2_E, V2_I, V2_SLOW),
        v1_slow_current_erased=erase(V1_SLOW),
        both_slow_currents_erased=erase(V1_SLOW, V2_SLOW),
    )


def fading_input() -> Float64s:
    """The strength in each millisecond of an input that outlasts the stimulus, for Figure 4b."""
    strength = np.zeros(_RUN_MS)
    strength[:_FADING_MS] = np.linspace(0.5, 0, _FADING_MS)
    return strength


def _inputs(settings: Settings) -> tuple[Float64s, Float64s]:
    """The stimulus alone, and followed by the light."""
    stimulus, light = _pulse(slice(STIMULUS_MS)), settings.light * _pulse(settings.lit_ms)
    return pulses(stimulus, np.zeros(_RUN_MS)), pulses(stimulus, light)


def _pulse(during_ms: slice) -> Float64s:
    strength = np.zeros(_RUN_MS)
    strength[during_ms] = 1
    return strength


def _run(model: Model, inputs: Float64s) -> Float64s:
    rates = model.run(inputs)
    if not (np.abs(rates) < _RUNAWAY).all():
        raise InputError(
            "Activity grows without bound with these weights. Keep excitation and inhibition "
            "nearer to balance, by changing them less."
        )
    return rates
