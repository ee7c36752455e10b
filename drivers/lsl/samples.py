"""Streams and their samples as plain data, so that the logic needs no liblsl."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bmiloop.arrays import Bools, Float64s, Int64s
from bmiloop.clock import NS_PER_S

NO_TIME = np.iinfo(np.int64).min
_LATEST_S = 4e9  # any two times within this differ by less than an int64 of nanoseconds


class Layout(NamedTuple):
    """What a stream's samples are made of."""

    rate_hz: float  # 0 if irregular
    format: str  # as LSL names it, such as "double64" or "string"
    labels: tuple[str, ...]  # one for each column, empty where the stream gives none
    measures: tuple[str, ...]  # likewise: each column's unit of measure


class Description(NamedTuple):
    """What a stream that we have found says about itself."""

    name: str
    host: str
    layout: Layout
    units: Sequence[str]  # the neurons that it lists, if any
    is_emulated: bool = False  # it comes from `bmiloop emulate`


class OutletSpec(NamedTuple):
    """A stream for us to make."""

    name: str
    type: str
    columns: Mapping[str, str]  # each label's unit of measure
    format: str
    rate_hz: float = 0
    units: Sequence[str] = ()  # the neurons to list


class Chunk(NamedTuple):
    """What one pull from an inlet gave, and how the connection stood at that time."""

    values: np.ndarray[Any, Any]  # (sample, column)
    stamps_s: Float64s
    asked_ns: int  # all that had arrived by this local time is in it
    correction_ns: int  # the local clock less the sender's
    heard_ns: int  # when the sender last gave a sign of life
    alive: bool
    uid: str  # changes when the sender is started again
    overflowed: bool


class Heard(NamedTuple):
    """One sample of a stream of occasional messages."""

    values: list[Any]
    stamp_s: float
    host_ns: int  # when it reached us, on the host's monotonic clock


class Timed(NamedTuple):
    """Samples with their times in nanoseconds."""

    values: np.ndarray[Any, Any]  # (sample, column)
    time_ns: Int64s

    def select(self, which: Bools | slice) -> "Timed":
        """Give some of the samples."""
        return Timed(self.values[which], self.time_ns[which])

    def join(self, later: "Timed") -> "Timed":
        """Give these samples followed by those."""
        if not len(self.time_ns):
            return later
        return Timed(np.vstack([self.values, later.values]), np.r_[self.time_ns, later.time_ns])


def floor_ns(ticks: np.ndarray[Any, Any], tick_hz: int = 1) -> Int64s:
    """Convert times to nanoseconds, rounding down. What cannot be a time gives NO_TIME."""
    possible = np.abs(ticks.astype(np.float64)) < _LATEST_S * tick_hz
    wide = ticks.astype(np.int64 if ticks.dtype.kind == "i" else np.float64)
    seconds, rest = np.divmod(np.where(possible, wide, 0), tick_hz)
    time_ns = seconds.astype(np.int64) * NS_PER_S + (rest * NS_PER_S // tick_hz).astype(np.int64)
    return np.where(possible, time_ns, NO_TIME)


def stamps_s(time_ns: Int64s) -> list[float]:
    """Convert times to LSL's stamps: the middle of each nanosecond, which `floor_ns` gives back."""
    return [(2 * ns + 1) / (2 * NS_PER_S) for ns in time_ns.tolist()]
