"""Irregular streams with one sample for each spike."""

import re
from collections.abc import Sequence

import numpy as np
from typing_extensions import override

from bmiloop.arrays import Int64s
from bmiloop.errors import InputError
from bmiloop.units import MAX_UNITS, Unit

from ..analog import find_channel
from .faults import Fault, Incident
from .options import SourceOptions
from .reader import Reader, Reading, is_whole, spanning
from .samples import Chunk, Layout, Timed, floor_ns

UNIT_NAME = re.compile(r"ch([0-9]{1,5})#([0-9]{1,3})")
_LAST_CHANNEL = 65_535
_LAST_NUMBER = 255
_WIDE_FORMATS = ("double64", "int32", "int64")


class EventReader(Reader):
    """Reads a channel and a unit from each sample. `declared` are the units the stream lists."""

    def __init__(
        self, address: str, options: SourceOptions, layout: Layout, declared: Sequence[str]
    ) -> None:
        labels = layout.labels
        columns = _find_columns(address, options, labels)
        if "time" in columns and layout.format not in _WIDE_FORMATS:
            raise InputError(
                f"{address}: the stream's numbers are too narrow to hold times. Send double64, "
                "int32 or int64, or leave out the option time to use LSL's stamps."
            )
        where = ", ".join(f"{key} in column {column + 1}" for key, column in columns.items())
        super().__init__(f"spike events ({where})")
        self._columns = columns
        self._time_hz = options.time_hz
        self._index_of: dict[tuple[int, int], int] = {}
        self._last: tuple[float, int] | None = None  # a sequence number, and its time
        for name in filter(None, map(UNIT_NAME.fullmatch, declared)):
            self._index(int(name[1]), int(name[2]))

    @override
    def times_ns(self, chunk: Chunk) -> Int64s:
        if "time" in self._columns:
            return floor_ns(chunk.values[:, self._columns["time"]], self._time_hz)
        return super().times_ns(chunk)

    @override
    def read(self, timed: Timed) -> Reading:
        channel = timed.values[:, self._columns["channel"]].astype(np.float64)
        number = np.zeros_like(channel)
        if "unit" in self._columns:
            number = timed.values[:, self._columns["unit"]].astype(np.float64)
        valid = is_whole(channel, _LAST_CHANNEL) & is_whole(number, _LAST_NUMBER)
        # One number for each (channel, unit), so that each distinct pair is looked up only once.
        keys = (channel[valid] * (_LAST_NUMBER + 1) + number[valid]).astype(np.int64)
        distinct, which = np.unique(keys, return_inverse=True)
        indices = [self._index(*divmod(key, _LAST_NUMBER + 1)) for key in distinct.tolist()]
        unit = np.full(len(valid), -1, np.int32)
        unit[valid] = np.array(indices, np.int32)[which]
        known = unit >= 0
        incidents = self._find_loss(timed) + spanning(Fault.VALUES, timed.time_ns[~known])
        return Reading(incidents, timed.time_ns[known], unit[known])

    def _index(self, channel: int, number: int) -> int:
        """A unit's place in `units`, or -1 if there is no room for it."""
        if (channel, number) not in self._index_of and len(self.units) < MAX_UNITS:
            self._index_of[channel, number] = len(self.units)
            self.units.append(Unit.on_channel(channel, number))
        return self._index_of.get((channel, number), -1)

    def _find_loss(self, timed: Timed) -> list[Incident]:
        if "sequence" not in self._columns:
            return []
        sequence = timed.values[:, self._columns["sequence"]].astype(np.float64)
        last, last_ns = self._last or (sequence[0] - 1, timed.time_ns[0])
        self._last = sequence[-1], timed.time_ns[-1]
        broken = sequence != np.r_[last, sequence[:-1]] + 1
        before_ns = np.r_[last_ns, timed.time_ns[:-1]]
        return spanning(Fault.LOSS, np.r_[before_ns[broken], timed.time_ns[broken]])


def _find_columns(address: str, options: SourceOptions, labels: Sequence[str]) -> dict[str, int]:
    """The column of the channel, and of the unit, sequence number and time if there are such."""
    usual = {"channel": "1", "unit": "2" if len(labels) > 1 else "none", "sequence": "none"}
    usual = {key: key if key in labels else place for key, place in usual.items()}
    columns: dict[str, int] = {}
    for key, default in (usual | {"time": "none"}).items():
        given = getattr(options, key) or default
        if given == "none" and key != "channel":
            continue
        if (column := find_channel(given, labels)) is None:
            raise InputError(
                f"{address}: the stream has no column {given} for {key}. Give a number from 1 to "
                f"{len(labels)}, or a label: {', '.join(filter(None, labels)) or 'it has none'}."
            )
        if other := next((other for other in columns if columns[other] == column), None):
            raise InputError(
                f"{address}: column {column + 1} would be both {other} and {key}. Say where each "
                "is, as in channel=2&unit=3, or write unit=none."
            )
        columns[key] = column
    return columns
