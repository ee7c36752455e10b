"""The tables of a protocol for the draw, thresholds, the movement task and its sensors."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from bmiloop.protocol.conditions import MAX_THRESHOLD_HZ
from bmiloop.protocol.section import Milliseconds, Name, Positive, Section

ThresholdHz = Annotated[float, Field(gt=0, le=MAX_THRESHOLD_HZ)]


class DrawSettings(Section):
    """`[draw]`: the baseline rates that make a unit eligible as a random target."""

    min_hz: Positive = 2.0
    max_hz: Positive = 20.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        return self.require_order("min_hz", "max_hz")


class AutoSettings(Section):
    """`[auto]`: the reward rate that an automatic threshold aims at, and how it adapts."""

    rewards_per_min: Positive = 12.0
    start_hz: ThresholdHz = 20.0
    min_hz: ThresholdHz = 5.0
    every_s: Positive = 5.0
    memory_s: Annotated[float, Field(ge=10, le=600)] = 60.0


class ObservationSettings(Section):
    """`[observation]`: how often a subject that only watches the cursor is rewarded."""

    rewards_per_min: Annotated[float, Field(ge=0)] = 12.0


class MovementSettings(Section):
    """`[movement]`: the distances, holds and time limits of the centre-out reach."""

    distance_mm: Positive = 48.5
    radius_mm: Positive = 8.0
    min_grip_n: Annotated[float, Field(ge=0)] = 1.0
    hold_min_ms: Milliseconds = 800
    hold_max_ms: Milliseconds = 1300
    target_hold_ms: Milliseconds = 800
    start_limit_ms: Milliseconds = 10_000
    reach_limit_ms: Milliseconds = 2000
    onset_mm_per_s: Positive = 40.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.distance_mm <= 2 * self.radius_mm:
            raise ValueError("the targets touch the origin; raise distance_mm or lower radius_mm")
        return self.require_order("hold_min_ms", "hold_max_ms")


class Analog(Section):
    """Where one quantity comes from: value = offset + gain * reading.

    With no `channel`, it is read from the channel that is labelled with its key, such as "x_mm".
    """

    channel: Name | None = None
    gain: float = 1.0
    offset: float = 0.0


class HandSettings(Section):
    """`[hand]`: the analog channels that give the hand's position and its grip."""

    x_mm: Analog = Analog()
    y_mm: Analog = Analog()
    z_mm: Analog = Analog()
    grip_n: Analog = Analog()


class AccelerationSettings(Section):
    """`[acceleration]`: the analog channels of an accelerometer, for the movement veto."""

    x_g: Analog = Analog()
    y_g: Analog = Analog()
    z_g: Analog = Analog()
