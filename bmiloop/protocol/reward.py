"""The table `[reward]`, and the valve's calibration, which turns milliseconds into millilitres."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from bmiloop.protocol.section import Milliseconds, Positive, PulseMs, Section, Share


class CalibrationPoint(Section):
    """Each point of a calibration is one measurement of the valve."""

    pulse_ms: PulseMs
    """The length of the pulse that was measured."""
    volume_ml: Positive
    """What one such pulse delivered."""


def _check_rising(points: tuple[CalibrationPoint, ...]) -> tuple[CalibrationPoint, ...]:
    if any(a.pulse_ms >= b.pulse_ms or a.volume_ml > b.volume_ml for a, b in pairwise(points)):
        raise ValueError("the calibration must rise in pulse_ms and volume_ml; reorder it")
    return points


Calibration = Annotated[tuple[CalibrationPoint, ...], AfterValidator(_check_rising)]
NEED_CALIBRATION = "volume_ml", "max_volume_ml", "max_daily_ml"


class RewardSettings(Section):
    """`[reward]`: the size, chance and delay of a reward, and the safety gate's limits.

    Every reward passes the gate, manual ones too. What was given still counts after a limit is
    changed.
    """

    pulse_ms: PulseMs = 80
    """How long the valve opens."""
    volume_ml: Positive | None = None
    """The size of a reward, in place of `pulse_ms`. The pulse is the one that gives this volume, to
    the nearest millisecond. It needs a calibration.
    """
    max_pulse_ms: PulseMs = 500
    """The gate refuses a longer pulse. In a running session it cannot rise above its first value,
    for which the device was checked.
    """
    min_interval_ms: Milliseconds = 1000
    """The gate passes no reward sooner than this after the last, from onset to onset."""
    max_count: Annotated[int, Field(ge=0)] = 5000
    """The most rewards in a session. At this cap, or any other, the trials stop."""
    max_volume_ml: Positive | None = None
    """The most fluid in a session. It needs a calibration."""
    max_daily_ml: Positive | None = None
    """The most fluid in the animal's day, across sessions. If its record has a lower cap, that one
    holds. It needs a calibration.
    """
    calibration: Calibration = ()
    """What the valve delivers, as in `[{ pulse_ms = 50, volume_ml = 0.08 }]`. The points must rise,
    and are joined by straight lines from zero. No pulse may be longer than the last point. If it is
    not given, the saved rig's is used, which `bmiloop valve calibrate` measures.
    """
    probability: Share = 1.0
    """The share of wins in a BMI block that are paid. The others end as `withheld`."""
    delay_ms: Milliseconds = 0
    """The time from a win in a BMI block to its reward. The cursor stays on the target meanwhile. A
    pause, or the end of the block, cancels the reward.
    """

    @model_validator(mode="after")
    def _check(self) -> Self:
        points = self.calibration
        for key in NEED_CALIBRATION:
            if not points and getattr(self, key) is not None:
                raise ValueError(
                    f"{key} needs a calibration; run bmiloop valve calibrate, or remove {key}"
                )
        if self.volume_ml is not None:
            self._take_pulse_from(self.volume_ml)
        if points and self.pulse_ms > points[-1].pulse_ms:
            raise ValueError(
                f"pulse_ms ({self.pulse_ms}) is beyond the calibration, which ends at "
                f"{points[-1].pulse_ms} ms; calibrate a longer pulse"
            )
        return self.require_order("pulse_ms", "max_pulse_ms")

    @property
    def longest_pulse_ms(self) -> int:
        """The longest that the gate passes: within `max_pulse_ms`, and within the calibration."""
        return min([self.max_pulse_ms, *(point.pulse_ms for point in self.calibration[-1:])])

    def volume_of_ml(self, pulse_ms: int) -> float:
        """What a pulse of this length delivers. It is 0 if there is no calibration."""
        if not self.calibration:
            return 0.0
        lengths_ms, volumes_ml = _from_zero(self.calibration)
        volume_ml = float(np.interp(pulse_ms, lengths_ms, volumes_ml))
        if pulse_ms > lengths_ms[-1]:
            # Only a pulse that overran is this long. Take the flow to go on as it last was.
            ml_per_ms = (volumes_ml[-1] - volumes_ml[-2]) / (lengths_ms[-1] - lengths_ms[-2])
            volume_ml += (pulse_ms - lengths_ms[-1]) * ml_per_ms
        return volume_ml

    def _take_pulse_from(self, volume_ml: float) -> None:
        lengths_ms, volumes_ml = _from_zero(self.calibration)
        if volume_ml > volumes_ml[-1]:
            raise ValueError(
                f"volume_ml ({volume_ml:g}) is beyond the calibration, which ends at "
                f"{volumes_ml[-1]:g} ml; calibrate a longer pulse"
            )
        pulse_ms = round(float(np.interp(volume_ml, volumes_ml, lengths_ms)))
        if not pulse_ms:
            raise ValueError(f"volume_ml ({volume_ml:g}) takes less than 1 ms; raise it")
        if "pulse_ms" in self.model_fields_set and self.pulse_ms != pulse_ms:
            raise ValueError(
                f"volume_ml takes {pulse_ms} ms, and pulse_ms is {self.pulse_ms}; remove one"
            )
        # The table is frozen, but it is still being validated, so nobody has seen the old value.
        vars(self)["pulse_ms"] = pulse_ms


def _from_zero(points: Sequence[CalibrationPoint]) -> tuple[list[int], list[float]]:
    return [0, *(p.pulse_ms for p in points)], [0, *(p.volume_ml for p in points)]
