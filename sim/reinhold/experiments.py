"""The runs behind each figure. A run is (millisecond, population) rates from the stimulus on."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from bmiloop.arrays import Float64s
from bmiloop.errors import InputError
from bmiloop.protocol.section import Section

from ..two_area.model import LIGHT, STIMULUS_MS, Circuit, Model, Weight, pulses

_RUN_MS = 1000
_UNMATCHED_MS = 400
_RUNAWAY = 1e6  # times the stimulus


class Settings(Section):
    """What `--set` can change: the circuit, the weights that are swept, and the light."""

    circuit: Circuit = Circuit()
    # Figures 3 and 4a have no slow current. With the same weights, activity would then run away in
    # the linear model and die at once in the rectified one. So they use other values of `i_to_i`,
    # the weight that the paper sweeps.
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
    """The runs of Figure 4: without light, with it, and with more input to E than to I."""

    unlit: Float64s
    lit: Float64s
    unmatched: Float64s


class Full(NamedTuple):
    """The runs of Figure 5: without light, with it, and with light in three lesioned circuits."""

    unlit: Float64s
    lit: Float64s
    without_feedback: Float64s
    without_slow_current: Float64s
    feedback_cut_at_light: Float64s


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
    lasting = linear_circuits(settings)["overdamped"]
    unlit, lit = _inputs(settings)
    return Rectified(
        _run(Model(lasting), unlit),
        _run(Model(lasting), lit),
        _run(Model(settings.circuit.without_slow_current()), unmatched_inputs()),
    )


def run_full(settings: Settings) -> Full:
    """Run the rectified model with its slow current, for Figure 5."""
    circuit = settings.circuit
    unlit, lit = _inputs(settings)
    # With no feedback at all, the response is already weak before the light. Cutting the feedback
    # only as the light comes on shows what the return itself owes to it.
    cut = Model(circuit)
    before_cut = _run(cut, lit[: settings.light_at_ms])
    cut.rewire(circuit.without_feedback())
    return Full(
        _run(Model(circuit), unlit),
        _run(Model(circuit), lit),
        _run(Model(circuit.without_feedback()), lit),
        _run(Model(circuit.without_slow_current()), lit),
        np.concatenate((before_cut, _run(cut, lit[settings.light_at_ms :]))),
    )


def unmatched_inputs() -> Float64s:
    """The stimulus, and an excess of excitation that fades to nothing."""
    inputs = pulses(_pulse(slice(STIMULUS_MS)), np.zeros(_RUN_MS))
    inputs[:_UNMATCHED_MS, 0] += np.linspace(0.5, 0, _UNMATCHED_MS)
    return inputs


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
