"""The tables of a protocol that are for sources of raw voltage."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bmiloop.protocol.section import Positive, Section


class DetectSettings(Section):
    """`[detect]`: how spikes are found in voltage. docs/rig/voltage.md has each key."""

    low_hz: Annotated[float, Field(ge=100, le=2000)] = 300.0
    high_hz: Annotated[float, Field(ge=1000, le=20_000)] = 6000.0
    reference: Literal["auto", "average", "median", "none"] = "auto"
    threshold_sd: Annotated[float, Field(ge=2, le=100)] = 5.0
    noise_s: Annotated[float, Field(ge=0.025, le=10)] = 1.0
    dead_ms: Annotated[float, Field(ge=0.2, le=100)] = 1.6  # outlasts the filter's undershoot
    artefact_share: Annotated[float, Field(gt=0, le=1)] = 0.4
    artefact_sd: Annotated[float, Field(ge=2, le=1000)] | None = None
    blank_ms: Annotated[float, Field(ge=0, le=1000)] = 5.0
    templates: Annotated[str, Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        return self.require_order("low_hz", "high_hz")


class RawSettings(Section):
    """`[raw]`: the layout of a flat binary file of voltage, which has no header to give it."""

    channels: Annotated[int, Field(ge=1, le=100_000)] | None = None
    rate_hz: Positive | None = None
    dtype: Literal["int16", "uint16", "float32"] = "int16"
    uv_per_count: Positive = 1.0
    extra_columns: Annotated[int, Field(ge=0, le=1000)] = 0  # after the channels
    header_bytes: Annotated[int, Field(ge=0)] = 0


class VoltageSettings(Section):
    """Both tables alone, for the commands that read a file of voltage and have no protocol."""

    detect: DetectSettings = DetectSettings()
    raw: RawSettings = RawSettings()
