"""The tables of a protocol for the draw, thresholds, the movement task and its sensors."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from bmiloop.protocol.conditions import MAX_THRESHOLD_HZ
from bmiloop.protocol.section import Milliseconds, Name, Positive, Section

ThresholdHz = Annotated[float, Field(gt=0, le=MAX_THRESHOLD_HZ)]


class DrawSettings(Section):
    """`[draw]`: the baseline rates that make a unit eligible as a random target.

    A random target is a sorted unit that fired within these rates in the block before, up to its
    last 10 minutes. It is on an electrode that the animal has not been conditioned on. If there is
    no such unit, an alarm says so and the draw is tried again every 50 ticks.
    """

    min_hz: Positive = 2.0
    """The lowest rate that a random target may have."""
    max_hz: Positive = 20.0
    """The highest rate that a random target may have."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        return self.require_order("min_hz", "max_hz")


class AutoSettings(Section):
    """`[auto]`: the reward rate that an automatic threshold aims at, and how it adapts."""

    rewards_per_min: Positive = 12.0
    """The rate of hits that a threshold of `"baseline"` is fitted for, and that one of `"auto"`
    holds.
    """
    start_hz: ThresholdHz = 20.0
    """The first threshold, measured from `rule.origin_hz`, when there is under 10 s of earlier
    firing to go by.
    """
    min_hz: ThresholdHz = 5.0
    """The floor, below which the threshold never falls. If the usual count is negative, the floor
    lies this far above it. There is none where `rule.side` is `"below"`.
    """
    every_s: Positive = 5.0
    """How often the threshold may move."""
    memory_s: Annotated[float, Field(ge=10, le=600)] = 60.0
    """How much recent firing the threshold is fitted to. The operator's `target random` also goes
    by the rates of this time.
    """


class ObservationSettings(Section):
    """`[observation]`: how often a subject that only watches the cursor is rewarded."""

    rewards_per_min: Annotated[float, Field(ge=0)] = 12.0
    """The mean number of rewards a minute. They come at random times."""


class MovementSettings(Section):
    """`[movement]`: the distances, holds and time limits of the centre-out reach.

    The subject brings the cursor to the origin and grips. It holds there before and after the
    target appears, sets off when the origin disappears, and holds on the target.
    """

    distance_mm: Positive = 48.5
    """From the origin to each of the eight targets, which are the corners of a cube. It must be
    more than twice the radius.
    """
    radius_mm: Positive = 8.0
    """The radius of the origin and of the targets."""
    min_grip_n: Annotated[float, Field(ge=0)] = 1.0
    """The least grip force. Letting go ends the trial as `grip_released`. Give 0 for a handle with
    no force sensor.
    """
    hold_min_ms: Milliseconds = 800
    """Each of the two holds at the origin lasts a random time, from this to `hold_max_ms`. Leaving
    ends the trial as `left_origin` in the first hold, and as `early_start` in the second.
    """
    hold_max_ms: Milliseconds = 1300
    """The longest that a hold at the origin lasts."""
    target_hold_ms: Milliseconds = 800
    """How long the cursor must stay on the target. Leaving ends the trial as `left_target`."""
    start_limit_ms: Milliseconds = 10_000
    """The time allowed to come to the origin and grip. After it, the trial ends as `no_start`."""
    reach_limit_ms: Milliseconds = 2000
    """The time allowed from the go signal to the target. After it, the trial ends as `too_slow`."""
    onset_mm_per_s: Positive = 40.0
    """Movement onset is the first sample after the go signal at which the speed over the last 30 ms
    reaches this.
    """

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.distance_mm <= 2 * self.radius_mm:
            raise ValueError("the targets touch the origin; raise distance_mm or lower radius_mm")
        return self.require_order("hold_min_ms", "hold_max_ms")


class Analog(Section):
    """A quantity is read from one analog channel, as `offset + gain * reading`."""

    channel: Name | None = None
    """The channel's label, or its number among the device's analog channels, from 1. If it is not
    given, the channel that is labelled as the key, such as `x_mm`, is used. An axis with no channel
    is zero.
    """
    gain: float = 1.0
    """What each reading is multiplied by."""
    offset: float = 0.0
    """What is added after that."""


class HandSettings(Section):
    """`[hand]`: the analog channels that give the hand's position and its grip.

    Each is written as in `x_mm = { channel = 1, gain = 0.02 }`, here or in the saved rig. The
    readings come from `--hand`, or else from the first source. They are thinned to 100 Hz with no
    filter.
    """

    x_mm: Analog = Analog()
    """The position to the right."""
    y_mm: Analog = Analog()
    """The position upwards."""
    z_mm: Analog = Analog()
    """The position towards the subject."""
    grip_n: Analog = Analog()
    """The force of the grip."""


class AccelerationSettings(Section):
    """`[acceleration]`: the analog channels of an accelerometer, for the movement veto.

    They are given and read in the same way as those of `[hand]`.
    """

    x_g: Analog = Analog()
    """The acceleration along the first axis."""
    y_g: Analog = Analog()
    """The acceleration along the second axis."""
    z_g: Analog = Analog()
    """The acceleration along the third axis."""
