"""What all readers do alike: sort, count and name the spikes, and hold a file to the limits."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bmiloop.arrays import Int32s, Int64s
from bmiloop.clock import MAX_TIME_NS, NS_PER_MIN, NS_PER_S, format_seconds
from bmiloop.errors import InputError
from bmiloop.readers.recording import Break, Recording, SpikeChunk
from bmiloop.readers.spool import Spool
from bmiloop.units import MAX_UNITS, Unit, natural_order

MAX_SPAN_HOURS = 72

# A first timestamp this near to zero means that the clock started with the recording.
_FRESH_CLOCK_NS = 10 * NS_PER_S


class _Timestamp(NamedTuple):
    """A time, and where in the file it was found."""

    time_ns: int
    place: int  # the number of its line, packet or spike


class Collector:
    """Builds a Recording from the pieces of a file, which may come in any order.

    `place_name` is what error messages count the file in, such as "line" or "packet".
    `span_advice` is added to the error for a recording that seems too long. It names the likely
    cause in this format, such as a wrong sampling rate.
    """

    def __init__(self, path: Path, *, place_name: str, span_advice: str) -> None:
        self._path = path
        self._place_name = place_name
        self._span_advice = span_advice
        self._spool = Spool()
        self._indices: dict[Unit, int] = {}
        self._counts = np.zeros(MAX_UNITS, np.int64)
        self._first = _Timestamp(MAX_TIME_NS, 0)
        self._last = _Timestamp(-MAX_TIME_NS, 0)

    def index_of(self, unit: Unit) -> int:
        """The number by which `add` knows this unit. A new unit gets the next one."""
        index = self._indices.setdefault(unit, len(self._indices))
        if index >= MAX_UNITS:
            raise InputError(
                f"{self._path} has more than the limit of {MAX_UNITS:,} units, the last being "
                f"{unit.name!r}. Check that these are really the names of units."
            )
        return index

    def rename(self, names: Mapping[str, str]) -> None:
        """Rename every unit. `names` maps each old name to a new one, and no two to the same."""
        self._indices = {Unit.named(names[old.name]): index for old, index in self._indices.items()}

    def extend_span(self, time_ns: Int64s, place: Int64s) -> None:
        """Move the recording's start and stop out to these times, which need not be of spikes.

        `place` gives the line or packet of each, so that an error can point to a wild one.
        """
        first, last = time_ns.argmin(), time_ns.argmax()
        self._first = min(self._first, _Timestamp(int(time_ns[first]), int(place[first])))
        self._last = max(self._last, _Timestamp(int(time_ns[last]), int(place[last])))
        if self._last.time_ns - self._first.time_ns > MAX_SPAN_HOURS * 60 * NS_PER_MIN:
            raise self._too_long(typical_ns=int(np.sort(time_ns)[len(time_ns) // 2]))

    def add(self, time_ns: Int64s, unit: Int32s) -> None:
        """Take spikes whose times have already been given to `extend_span`."""
        self._spool.add(time_ns, unit)
        counts = np.bincount(unit)
        self._counts[: len(counts)] += counts

    def add_train(self, unit: Unit, time_ns: Int64s) -> None:
        """Take one unit's spikes, of which there may be none."""
        index = self.index_of(unit)
        if len(time_ns):
            self.extend_span(time_ns, np.arange(len(time_ns)) + 1)
            self.add(time_ns, np.full(len(time_ns), index, np.int32))

    def add_clusters(
        self,
        time_ns: Int64s,
        cluster: np.ndarray[Any, Any],
        unit_of: Callable[[int], Unit],
        *,
        first_place: int,
    ) -> None:
        """Take spikes with a sorter's cluster numbers. `first_place` counts spikes from 1."""
        if len(time_ns):
            numbers, which = np.unique(cluster, return_inverse=True)
            indices = np.array([self.index_of(unit_of(n)) for n in numbers.tolist()], np.int32)
            self.extend_span(time_ns, np.arange(len(time_ns)) + first_place)
            self.add(time_ns, indices[which])

    def finish(
        self, format: str, *, breaks: Sequence[Break] = (), warnings: Sequence[str] = ()
    ) -> Recording:
        """Make the recording, with its units in natural order. One with no spikes is refused."""
        if not self._counts.any():
            raise InputError(
                f"{self._path} holds no spikes. Check that it is the file you meant, "
                "and that spikes were saved in it."
            )
        units = sorted(self._indices, key=lambda unit: natural_order(unit.name))
        order = [self._indices[unit] for unit in units]
        rank = np.argsort(order).astype(np.int32)  # from a unit's index here to that in `units`
        spool = self._spool

        def chunks() -> Iterator[SpikeChunk]:
            return (SpikeChunk(time_ns, rank[unit]) for time_ns, unit in spool.chunks())

        first_ns = self._first.time_ns
        return Recording(
            path=self._path,
            format=format,
            units=tuple(units),
            spike_counts=tuple(self._counts[order].tolist()),
            start_ns=0 if 0 <= first_ns <= _FRESH_CLOCK_NS else first_ns,
            stop_ns=self._last.time_ns + 1,
            chunks=chunks,
            breaks=tuple(sorted(breaks)),
            warnings=tuple(warnings),
        )

    def _too_long(self, typical_ns: int) -> InputError:
        outlier = max(self._last, self._first, key=lambda end: abs(end.time_ns - typical_ns))
        first, last = (
            f"{format_seconds(end.time_ns)} s ({self._place_name} {end.place})"
            for end in (self._first, self._last)
        )
        return InputError(
            f"{self._path} runs from {first} to {last}, more than the limit of "
            f"{MAX_SPAN_HOURS} hours. The time in {self._place_name} {outlier.place} may be wrong. "
            f"{self._span_advice}"
        )
