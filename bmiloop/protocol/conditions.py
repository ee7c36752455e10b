"""The tables of a protocol that shape a conditioning experiment.

They say what is measured, when it counts, and what else follows. docs/design/experiments.md has
each key.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from bmiloop.messages import Side
from bmiloop.protocol.section import Milliseconds, Name, Positive, PulseMs, Section

RANDOM_TARGET = "random"
MAX_THRESHOLD_HZ = 10_000

Contingency = Literal["normal", "extinction", "omission", "reversal", "degraded"]
RateHz = Annotated[float, Field(ge=-MAX_THRESHOLD_HZ, le=MAX_THRESHOLD_HZ)]
Share = Annotated[float, Field(ge=0, le=1)]


def _split(given: Any) -> Any:
    """Accept units written as '10,6', which is how `--set` gives a list."""
    if isinstance(given, str | int) and not isinstance(given, bool):
        return [name for name in str(given).split(",") if name.strip()]
    return () if given is None else given


Units = Annotated[tuple[Name, ...], BeforeValidator(_split), Field(max_length=1000)]


class EnsembleSettings(Section):
    """`[ensemble]`: condition the spikes of the `up` units less those of the `down` units."""

    up: Units = ()
    down: Units = ()


class WordSettings(Section):
    """`[word]`: condition synchrony, by counting the bins in which these units fire together."""

    units: Units = ()
    bin_ms: Annotated[int, Field(ge=1, le=1000)] = 5
    at_least: Annotated[int, Field(ge=2)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.units and len(self.units) < (self.at_least or 2):
            raise ValueError(f"a word needs at least {self.at_least or 2} units; name more")
        if RANDOM_TARGET in self.units:
            raise ValueError("the units of a word cannot be drawn at random; name them")
        return self


class CustomSettings(Section):
    """`[custom]`: condition a lab's own function of these units' counts."""

    function: Name | None = None
    units: Units = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.function) != bool(self.units):
            raise ValueError("give both function and units")
        return self


class RuleSettings(Section):
    """`[rule]`: which rates win a trial, how long they must be held, and when a trial is lost."""

    side: Side = "above"
    origin_hz: RateHz = 0.0
    band_hz: Positive = 10.0
    hold_ms: Milliseconds = 0
    return_to: Share | None = None
    limit_ms: Annotated[int, Field(ge=1, le=3_600_000)] | None = None
    timeout_ms: Milliseconds = 0


class VetoSettings(Section):
    """`[veto]`: when a window may not earn, because of movement, artefact or a dead electrode."""

    jerk_g_per_s: Positive | None = None
    hand_mm_per_s: Positive | None = None
    artefact_electrodes: Annotated[int, Field(ge=2)] | None = None
    silent_ms: Milliseconds | None = None
    check_target: bool = True


class ToneSettings(Section):
    """`[tone]`: auditory feedback, whose pitch follows the cursor."""

    on: bool = False
    low_hz: Annotated[float, Field(ge=20, le=40_000)] = 1000.0
    high_hz: Annotated[float, Field(ge=20, le=40_000)] = 8000.0
    volume: Share = 0.2


class StimulationSettings(Section):
    """`[stimulation]`: when the second output pulses, in what share of trials, and its limits."""

    on: Literal["start", "target", "go", "reward", "crossing"] | None = None
    crossing_hz: RateHz | None = None
    probability: Share = 0.5
    pulse_ms: PulseMs = 50
    max_pulse_ms: PulseMs = 500
    max_duty: Annotated[float, Field(gt=0, le=1)] = 0.1
    duty_window_s: Annotated[float, Field(ge=0.1, le=3600)] = 10.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.on == "crossing" and self.crossing_hz is None:
            raise ValueError("a crossing needs crossing_hz; add it")
        if self.pulse_ms > self.max_duty * self.duty_window_s * 1000:
            raise ValueError("one pulse is more than max_duty of duty_window_s; shorten it")
        return self.require_order("pulse_ms", "max_pulse_ms")
