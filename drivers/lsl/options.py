"""What may follow lsl://NAME? in a source's address."""

from typing import Annotated, Literal

from pydantic import Field

from bmiloop.protocol.section import Name, Positive, Section


class SourceOptions(Section):
    # Which stream, of several with one name.
    source_id: Name | None = None
    host: Name | None = None
    type: Name | None = None

    wait_s: Annotated[float, Field(ge=0, le=60)] = 5
    guard_ms: Annotated[int, Field(ge=0, le=1000)] = 20
    quiet_s: Positive = 2

    # Spike events. A column is given by its label, or by its number from 1.
    channel: Name | None = None
    unit: Name | None = None
    sequence: Name | None = None
    time: Name | None = None
    time_hz: Annotated[int, Field(ge=1, le=1_000_000_000)] = 1

    # Binned counts.
    stamp: Literal["start", "end"] = "end"
    jitter_ms: Annotated[float, Field(ge=0, le=100)] = 5
