"""The options in an emulator's address, which say what kind of SpikeGLX it is."""

from typing import Annotated, Literal

from pydantic import Field

from bmiloop.protocol.section import Section

from ..address import DEFAULT_LINE, Line

Seconds = Annotated[float, Field(ge=0, le=1e6)]


class ModelOptions(Section):
    """What may follow the `?` in the emulator's address. docs/rig/emulators.md explains each."""

    layout: Literal["np1", "np2", "quad"] = "np2"
    version: Annotated[int, Field(ge=20_000_000, le=99_999_999)] = 20260709
    history_s: Annotated[float, Field(ge=0.1, le=8)] = 2
    saving: bool = True
    line: Line = DEFAULT_LINE  # the valve's
    zeros_at_s: Seconds | None = None
    zeros_for_s: Seconds = 4
