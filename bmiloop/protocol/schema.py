"""Every key of a protocol, with its default and its limits."""

from collections import Counter
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from bmiloop.clock import NS_PER_MS
from bmiloop.messages import BlockKind
from bmiloop.protocol.section import Milliseconds, Name, Positive, PulseMs, Section
from bmiloop.protocol.sim import SimSettings

RANDOM_TARGET = "random"
MAX_THRESHOLD_HZ = 10_000

ThresholdHz = Annotated[float, Field(gt=0, le=MAX_THRESHOLD_HZ)]


class CalibrationPoint(Section):
    pulse_ms: PulseMs
    volume_ml: Positive


class RewardSettings(Section):
    pulse_ms: PulseMs = 80
    max_pulse_ms: PulseMs = 500
    min_interval_ms: Milliseconds = 1000
    max_count: Annotated[int, Field(ge=0)] = 5000
    max_volume_ml: Positive | None = None
    calibration: tuple[CalibrationPoint, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        points = self.calibration
        if self.max_volume_ml is not None and not points:
            raise ValueError("max_volume_ml needs a calibration; add one, or remove the cap")
        if any(a.pulse_ms >= b.pulse_ms or a.volume_ml > b.volume_ml for a, b in pairwise(points)):
            raise ValueError("the calibration must rise in pulse_ms and volume_ml; reorder it")
        if points and self.pulse_ms > points[-1].pulse_ms:
            raise ValueError(
                f"pulse_ms ({self.pulse_ms}) is beyond the calibration, which ends at "
                f"{points[-1].pulse_ms} ms; calibrate a longer pulse"
            )
        return self.require_order("pulse_ms", "max_pulse_ms")


class DrawSettings(Section):
    min_hz: Positive = 2.0
    max_hz: Positive = 20.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        return self.require_order("min_hz", "max_hz")


class AutoSettings(Section):
    rewards_per_min: Positive = 12.0
    start_hz: ThresholdHz = 20.0
    min_hz: ThresholdHz = 5.0
    every_s: Positive = 5.0
    memory_s: Annotated[float, Field(ge=10, le=600)] = 60.0


class ObservationSettings(Section):
    rewards_per_min: Annotated[float, Field(ge=0)] = 12.0


class MovementSettings(Section):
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
    """value = offset + gain * reading. With no channel given, the one labelled as the key is."""

    channel: Name | None = None
    gain: float = 1.0
    offset: float = 0.0


class HandSettings(Section):
    x_mm: Analog = Analog()
    y_mm: Analog = Analog()
    z_mm: Analog = Analog()
    grip_n: Analog = Analog()


class AccelerationSettings(Section):
    x_g: Analog = Analog()
    y_g: Analog = Analog()
    z_g: Analog = Analog()


class Block(Section):
    label: Name
    kind: BlockKind
    duration_s: Positive | None = None
    trials: Annotated[int, Field(ge=1)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _label_by_kind(cls, given: Any) -> Any:
        return {"label": given.get("kind", "?"), **given} if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind == "rest" and self.trials:
            raise ValueError("a rest block has no trials; end it with duration_s")
        return self


class Protocol(Section):
    name: Name
    subject: Name | None = None
    target: Name = RANDOM_TARGET
    threshold_hz: ThresholdHz | Literal["baseline", "auto"] = "auto"
    duration_s: Positive | None = None
    wait_for_operator: bool = False
    window_ms: Annotated[int, Field(ge=1, le=60_000)] = 400
    step_ms: Annotated[int, Field(ge=1, le=10_000)] = 100
    iti_ms: Milliseconds = 1500
    reward: RewardSettings = RewardSettings()
    draw: DrawSettings = DrawSettings()
    auto: AutoSettings = AutoSettings()
    observation: ObservationSettings = ObservationSettings()
    movement: MovementSettings = MovementSettings()
    hand: HandSettings = HandSettings()
    acceleration: AccelerationSettings = AccelerationSettings()
    sim: SimSettings = SimSettings()
    blocks: tuple[Block, ...]

    @field_validator("threshold_hz", mode="wrap")
    @classmethod
    def _one_error_for_all_forms(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(
                f'give a rate above 0 and up to {MAX_THRESHOLD_HZ} Hz, or "baseline" or "auto"'
            ) from None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.blocks:
            raise ValueError("there are no blocks; add at least one [[blocks]] table")
        label, uses = Counter(block.label for block in self.blocks).most_common(1)[0]
        if uses > 1:
            raise ValueError(f"{uses} blocks are labelled {label!r}; give each its own label")
        most_per_min = 60_000 / self.shortest_cycle_ms
        if self.has_block("observation") and self.observation.rewards_per_min > most_per_min:
            raise ValueError(
                f"iti_ms leaves room for {most_per_min:.3g} rewards a minute; "
                "lower observation.rewards_per_min"
            )
        return self

    def has_block(self, kind: BlockKind) -> bool:
        return any(block.kind == kind for block in self.blocks)

    @property
    def step_ns(self) -> int:
        return self.step_ms * NS_PER_MS

    @property
    def window_ns(self) -> int:
        return self.window_ms * NS_PER_MS

    @property
    def iti_ns(self) -> int:
        return self.iti_ms * NS_PER_MS

    @property
    def shortest_cycle_ms(self) -> int:
        """From a reward to the first tick of the next trial."""
        return max(1, -(-self.iti_ms // self.step_ms)) * self.step_ms
