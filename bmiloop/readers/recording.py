"""What every reader returns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from bmiloop.arrays import Int32s, Int64s
from bmiloop.clock import NS_PER_S
from bmiloop.readers.spans import union
from bmiloop.units import Unit

if TYPE_CHECKING:  # at run time it would load numba, which most readers do not need
    from bmiloop.messages import Waveforms
    from bmiloop.readers.sheet import Sheet
    from bmiloop.readers.voltage.file import VoltageFile


class SpikeChunk(NamedTuple):
    """A run of spikes, in time order."""

    time_ns: Int64s
    unit: Int32s  # index into Recording.units


class Break(NamedTuple):
    """A stretch in which nothing was recorded, such as a pause or a reset of the clock."""

    start_ns: int
    stop_ns: int
    reason: str


def spans_of(breaks: Sequence[Break]) -> Int64s:
    """The time that the breaks cover, as `union` gives it."""
    return union([(each.start_ns, each.stop_ns) for each in breaks])


def describe_breaks(breaks: Sequence[Break]) -> str:
    """Words for a message, such as 'from 20.0 to 40.0 s, and in 2 more stretches'."""
    first = f"from {breaks[0].start_ns / NS_PER_S:.1f} to {breaks[0].stop_ns / NS_PER_S:.1f} s"
    if len(breaks) == 1:
        return first
    return f"{first}, and in {len(breaks) - 1} more stretch{'es' if len(breaks) > 2 else ''}"


@dataclass(frozen=True)
class Recording:
    """Spikes on a recording's own clock, read a chunk at a time so that memory stays flat.

    `read_recording` makes one, and has an example.

    Parameters
    ----------
    path
        The file or folder that was read.
    format
        Its format as shown to the user, such as "Blackrock NEV 2.3".
    units
        The units. Those of a file are in natural order of name: ch2 before ch10.
    spike_counts
        How many spikes each unit has.
    start_ns, stop_ns
        In nanoseconds. Every spike lies in [start_ns, stop_ns).
    chunks
        Call it to go through all spikes in time order, as pairs of arrays: `time_ns`, and `unit`,
        which indexes `units`. Each call starts again.
    breaks
        Stretches in which nothing was recorded, each a (start_ns, stop_ns, reason).
    warnings
        Sentences for the user about anything doubtful in the file.
    sheets
        The tables "blocks" and "trials", if the file holds them.
    target
        The name of the conditioned unit, if the file gives one.
    unobserved
        For each unit that has them, further stretches in which it was not recorded: an array of
        (start_ns, stop_ns) rows, in order.
    silences
        Stretches in which no unit fires for so long that recording may have been paused, though
        the file does not say so.
    copies
        Each unit that has just the same spikes as another, with that one's name.
    notes
        Sentences about how the file was read, such as which of its variables was used.
    former_names
        What release 0.1.0 called a unit, if that was wrong, with its name now.
    waveforms
        If the file has its spikes' shapes, call it to go through them in batches, oldest first.
    voltage
        The file of voltage in which the spikes were detected, if they were.

    Examples
    --------
    >>> import numpy as np
    >>> chunk = SpikeChunk(np.array([100, 250]), np.array([0, 0], np.int32))
    >>> units = (Unit.named("ch1#1"),)
    >>> recording = Recording(Path("a"), "by hand", units, (2,), 0, 300, lambda: iter([chunk]))
    >>> [time_ns[unit == 0].tolist() for time_ns, unit in recording.chunks()]
    [[100, 250]]
    """

    path: Path
    format: str
    units: tuple[Unit, ...]
    spike_counts: tuple[int, ...]
    start_ns: int
    stop_ns: int
    chunks: Callable[[], Iterator[SpikeChunk]]
    breaks: tuple[Break, ...] = ()
    warnings: tuple[str, ...] = ()
    sheets: Mapping[str, "Sheet"] = field(default_factory=dict)
    target: str | None = None
    unobserved: Mapping[str, Int64s] = field(default_factory=dict)
    silences: tuple[Break, ...] = ()
    copies: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    former_names: Mapping[str, str] = field(default_factory=dict)
    waveforms: Callable[[], Iterator["Waveforms"]] | None = None
    voltage: "VoltageFile | None" = None
