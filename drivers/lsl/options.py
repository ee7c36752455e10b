"""What may follow `lsl://NAME?` in an address. docs/rig/lsl.md explains each option."""

from typing import Annotated, Literal

from pydantic import Field

from bmiloop.errors import InputError
from bmiloop.protocol.section import Name, Positive, Section

from ..address import Options, parse_address


class SourceOptions(Section):
    """Those of `--source` and `--hand`."""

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


class DeviceOptions(Section):
    """Those of `--reward`: whether the receiver echoes each pulse."""

    acknowledge: bool = True


class EmulatorOptions(Section):
    """Those of the emulator: the width of a bin, if it is to send counts."""

    bin_ms: Annotated[int, Field(ge=1, le=10_000)] | None = None


def parse_stream_address(address: str, model: type[Options]) -> tuple[str, Options]:
    """Split an address into the stream's name and its options."""
    name, options = parse_address(address, model)
    if not name:
        raise InputError(f"{address} names no stream. Write it as lsl://NAME.")
    return name, options
