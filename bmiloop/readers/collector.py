"""What all readers do alike: sort and name the spikes, hold a file to the limits, and check it.

A reader only decodes its format, and hands over the units, the spikes, and whatever the file says
about when it was recording. So a new reader gets every check here for nothing.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bmiloop.arrays import Int32s, Int64s
from bmiloop.clock import MAX_TIME_NS, NS_PER_S, format_seconds
from bmiloop.errors import InputError
from bmiloop.readers.coverage import Coverage
from bmiloop.readers.doubts import doubt_order, doubt_time_unit, find_copies
from bmiloop.readers.exposure import count_recorded
from bmiloop.readers.limits import MAX_SPAN_HOURS, MAX_SPAN_NS, check_counts, name_problem
from bmiloop.readers.recording import Recording, SpikeChunk, describe_breaks
from bmiloop.readers.spool import Spool
from bmiloop.readers.tally import Tally
from bmiloop.units import Unit, list_names, natural_order

CHECK_THE_RATE = "Check the sampling rate."
BLOCK_SPIKES = 1 << 18  # how many a reader should take at a time

# A first timestamp this near to zero means that the clock started with the recording.
_FRESH_CLOCK_NS = 10 * NS_PER_S


class _Timestamp(NamedTuple):
    """A time, and where in the file it was found."""

    time_ns: int
    place: int  # the number of its line, packet or spike


class Collector:
    """Builds a Recording from the pieces of a file. Give each unit's spikes in the file's order.

    `time_advice` says what to do about times that seem to be in the wrong unit. It is None for a
    rig's own file, whose clock is certain. `place_name` is what error messages count the file in.
    """

    def __init__(self, path: Path, time_advice: str | None, place_name: str = "spike") -> None:
        self.path = path
        self.coverage = Coverage()
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self._time_advice = time_advice
        self._place_name = place_name
        self._spool = Spool()
        self._tally = Tally()
        self._waiting: list[SpikeChunk] = []  # so that many short trains are tallied at once
        self._n_waiting = self._n_spikes = 0
        self._indices: dict[Unit, int] = {}
        self._cuts: list[tuple[list[int], int]] = []  # units, and when their file ended
        self._stated_ns: list[int] = []
        self._first = _Timestamp(MAX_TIME_NS, 0)
        self._last = _Timestamp(-MAX_TIME_NS, 0)

    def index_of(self, unit: Unit) -> int:
        """The number by which `add` knows this unit. A new unit gets the next one."""
        if unit not in self._indices:
            check_counts(self.path, units=len(self._indices) + 1)
            if problem := name_problem(unit.name) or name_problem(unit.electrode):
                raise InputError(f"In {self.path}, {problem}")
            self._indices[unit] = len(self._indices)
        return self._indices[unit]

    def rename(self, units: Mapping[str, Unit]) -> None:
        """Replace each unit by the one that its name maps to. No two may become the same."""
        self._indices = {units[old.name]: index for old, index in self._indices.items()}

    def extend_span(self, time_ns: Int64s, place: Int64s) -> None:
        """Move the recording's start and stop out to these times, which need not be of spikes.

        `place` gives the line or packet of each, so that an error can point to a wild one.
        """
        first, last = time_ns.argmin(), time_ns.argmax()
        self._first = min(self._first, _Timestamp(int(time_ns[first]), int(place[first])))
        self._last = max(self._last, _Timestamp(int(time_ns[last]), int(place[last])))
        if self._last.time_ns - self._first.time_ns > MAX_SPAN_NS:
            raise self._too_long(typical_ns=int(np.sort(time_ns)[len(time_ns) // 2]))
        self.coverage.silences.add(time_ns)

    def cover(self, start_ns: int, stop_ns: int) -> None:
        """Note that the file says when its recording started and stopped."""
        self._stated_ns += [start_ns, stop_ns]

    def add(self, time_ns: Int64s, unit: Int32s) -> None:
        """Take spikes whose times have already been given to `extend_span`."""
        self._waiting.append(SpikeChunk(time_ns, unit))
        self._n_waiting += len(unit)
        if self._n_waiting >= BLOCK_SPIKES // 4:
            self._take_waiting()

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
        unit_of: Callable[[Any], Unit],
        *,
        first_place: int = 1,
    ) -> set[Unit]:
        """Take spikes with a sorter's cluster numbers, and give the units that were among them."""
        if not len(time_ns):
            return set()
        numbers, which = np.unique(cluster, return_inverse=True)
        check_counts(self.path, units=len(numbers))
        units = [unit_of(number) for number in numbers.tolist()]
        indices = np.array([self.index_of(unit) for unit in units], np.int32)
        self.extend_span(time_ns, np.arange(len(time_ns)) + first_place)
        self.add(time_ns, indices[which])
        return set(units)

    def cut_short(self, file: Path, units: Iterable[Unit] = ()) -> None:
        """Warn that a file has lost its end, once its whole spikes have been added.

        These units, whose spikes it held, count as not observed from then until one fires again.
        Name none if it held all units: then the recording merely ends sooner.
        """
        self._take_waiting()
        if indices := [*map(self.index_of, units)]:
            self._cuts.append((indices, int(self._tally.latest_ns[indices].max()) + 1))
        warning = f"{file} is cut short. Only its whole spikes were read: copy it again if you can."
        if warning not in self.warnings:
            self.warnings.append(warning)

    def finish(self, format: str, *, may_be_empty: bool = False) -> Recording:
        """Make the recording, with its units in natural order.

        One with no spikes is refused unless it `may_be_empty`, and then `cover` gives its span.
        """
        self._take_waiting()
        if not (self._n_spikes or may_be_empty):
            problem = f"{self.path} holds no spikes."
            advice = "Check that it is the file you meant, and that spikes were saved in it."
            raise InputError(" ".join([problem, *self.warnings, *self.notes, advice]))
        units, tally, spool = list(self._indices), self._tally, self._spool
        if twice := [name for name, n in Counter(unit.name for unit in units).items() if n > 1]:
            raise InputError(f"{self.path} has two units named {twice[0]}. Rename one.")
        order = sorted(range(len(units)), key=lambda index: natural_order(units[index].name))
        rank = np.argsort(order).astype(np.int32)  # from a unit's index here to that in the result

        def chunks() -> Iterator[SpikeChunk]:
            return (SpikeChunk(time_ns, rank.take(unit)) for time_ns, unit in spool.chunks())

        start_ns, stop_ns = span_ns = self._span_ns()
        for indices, since_ns in self._cuts:
            until_ns = stop_ns
            if tally.latest_ns[indices].max() >= since_ns:  # a later file goes on with them
                later = (
                    ns[np.isin(unit, indices) & (ns >= since_ns)] for ns, unit in spool.chunks()
                )
                until_ns = int(next(filter(len, later))[0])
            for index in indices:
                self.coverage.miss(index, [(since_ns, until_ns)])
        gaps = self.coverage.settle(span_ns, len(units), spool, from_rig=not self._time_advice)
        if gaps.suspected:
            self.notes.append(
                f"No unit fires {describe_breaks(gaps.suspected)}, which may be a gap in the "
                "recording."
            )
        recording = Recording(
            path=self.path,
            format=format,
            units=tuple(units[index] for index in order),
            spike_counts=tuple(tally.count[order].tolist()),
            start_ns=start_ns,
            stop_ns=stop_ns,
            chunks=chunks,
            breaks=tuple(gaps.breaks),
            unobserved={units[index].name: spans for index, spans in gaps.by_unit.items()},
            silences=tuple(gaps.suspected),
            copies=find_copies(tally, units, spool),
            notes=tuple(self.notes),
        )
        if gaps.inferred:
            self.warnings.append(
                f"{self.path} has no spike {describe_breaks(gaps.inferred)}. That is taken for a "
                "pause in the recording, and not for silence."
            )
        return replace(recording, warnings=(*self.warnings, *self._doubts(recording)))

    def _take_waiting(self) -> None:
        if self._n_waiting:
            self._n_spikes += self._n_waiting
            check_counts(self.path, spikes=self._n_spikes)
            time_ns, unit = map(np.concatenate, zip(*self._waiting, strict=True))
            self._spool.add(time_ns, unit)
            self._tally.add(time_ns, unit)
        self._waiting, self._n_waiting = [], 0

    def _span_ns(self) -> tuple[int, int]:
        if not self._n_spikes:
            return min(self._stated_ns), max(self._stated_ns)
        start_ns = first_ns = self._first.time_ns
        if self._stated_ns:
            edges_ns = [*self._stated_ns, first_ns, self._last.time_ns + 1]
            if max(edges_ns) - min(edges_ns) <= MAX_SPAN_NS:  # or else they stand for "always"
                return min(edges_ns), max(edges_ns)
        if 0 <= first_ns <= _FRESH_CLOCK_NS:
            began_ns = self.coverage.began_ns(len(self._indices)) or 0
            start_ns = min(max(began_ns, 0), first_ns)
        return start_ns, self._last.time_ns + 1

    def _doubts(self, recording: Recording) -> Iterator[str]:
        if self._time_advice:
            yield from doubt_time_unit(self.path, self._tally, self._time_advice)
        yield from doubt_order(self.path, self._tally, list(self._indices))
        if copies := [f"{copy} as {first}" for copy, first in recording.copies.items()]:
            yield (
                f"In {self.path}, some units have the same spikes as others: "
                f"{list_names(copies, 5)}. Each is probably one neuron on several wires, so "
                "analyses leave the copies out."
            )
        counts = zip(
            recording.units, recording.spike_counts, count_recorded(recording), strict=True
        )
        if strays := [unit.name for unit, count, inside in counts if inside < 0.9 * count]:
            yield (
                f"In {self.path}, these units fire at times when they are said not to have been "
                f"recorded: {list_names(strays, 5)}. Rates and analyses leave those times out."
            )

    def _too_long(self, typical_ns: int) -> InputError:
        outlier = max(self._last, self._first, key=lambda end: abs(end.time_ns - typical_ns))
        first, last = (
            f"{format_seconds(end.time_ns)} s ({self._place_name} {end.place})"
            for end in (self._first, self._last)
        )
        advice = "Copy the file again if it is damaged, or split it if it is that long."
        return InputError(
            f"{self.path} runs from {first} to {last}, more than the limit of "
            f"{MAX_SPAN_HOURS} hours. The time in {self._place_name} {outlier.place} may be wrong. "
            f"{self._time_advice or advice}"
        )
