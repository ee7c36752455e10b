"""The table `[reward]`, and the valve's calibration, which turns milliseconds into millilitres."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from bmiloop.protocol.conditions import Share
from bmiloop.protocol.section import Milliseconds, Positive, PulseMs, Section


class CalibrationPoint(Section):
    """One measurement of the valve: how much a pulse of this length delivers."""

    pulse_ms: PulseMs
    volume_ml: Positive


def _check_rising(points: tuple[CalibrationPoint, ...]) -> tuple[CalibrationPoint, ...]:
    if any(a.pulse_ms >= b.pulse_ms or a.volume_ml > b.volume_ml for a, b in pairwise(points)):
        raise ValueError("the calibration must rise in pulse_ms and volume_ml; reorder it")
    return points


Calibration = Annotated[tuple[CalibrationPoint, ...], AfterValidator(_check_rising)]
NEED_CALIBRATION = "volume_ml", "max_volume_ml", "max_daily_ml"


class RewardSettings(Section):
    """`[reward]`: the size, chance and delay of a reward, and the safety gate's limits."""

    pulse_ms: PulseMs = 80
    volume_ml: Positive | None = None  # if it is given, pulse_ms follows from it
    max_pulse_ms: PulseMs = 500
    min_interval_ms: Milliseconds = 1000
    max_count: Annotated[int, Field(ge=0)] = 5000
    max_volume_ml: Positive | None = None
    max_daily_ml: Positive | None = None
    calibration: Calibration = ()
    probability: Share = 1.0
    delay_ms: Milliseconds = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        points = self.calibration
        for key in () if points else NEED_CALIBRATION:
            if getattr(self, key) is not None:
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
        if pulse_ms > lengths_ms[-1]:  # Only an overrun is. The flow goes on as it last was.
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
        vars(self)["pulse_ms"] = pulse_ms  # The table is frozen, but nobody has seen it yet.


def _from_zero(points: Sequence[CalibrationPoint]) -> tuple[list[int], list[float]]:
    return [0, *(p.pulse_ms for p in points)], [0, *(p.volume_ml for p in points)]
