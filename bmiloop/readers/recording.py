"""What every reader returns."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from bmiloop.arrays import Int32s, Int64s
from bmiloop.units import Unit

if TYPE_CHECKING:
    from bmiloop.readers.sheet import Sheet


class SpikeChunk(NamedTuple):
    time_ns: Int64s
    unit: Int32s  # index into Recording.units


class Break(NamedTuple):
    """A stretch in which nothing was recorded, such as a pause or a reset of the clock."""

    start_ns: int
    stop_ns: int
    reason: str


@dataclass(frozen=True)
class Recording:
    """Spikes on the recording's own clock, read a chunk at a time so that memory stays flat."""

    path: Path
    format: str  # as shown to the user: "Blackrock NEV 2.3"
    units: tuple[Unit, ...]  # in natural order of name
    spike_counts: tuple[int, ...]  # one for each unit
    start_ns: int
    stop_ns: int  # every spike lies in [start_ns, stop_ns)
    chunks: Callable[[], Iterator[SpikeChunk]]  # in time order; each call starts again
    breaks: tuple[Break, ...] = ()
    warnings: tuple[str, ...] = ()
    sheets: Mapping[str, "Sheet"] = field(default_factory=dict)  # "blocks" and "trials", if held
    target: str | None = None  # the conditioned unit, if the file names one
