"""What a file says about when it was recording, turned into breaks and each unit's own gaps."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bmiloop.arrays import Int64s
from bmiloop.readers.pauses import SURE_EVENTS, SUSPECT_EVENTS, Silences, find_pauses
from bmiloop.readers.recording import Break, spans_of
from bmiloop.readers.spans import complement, covers, union, without
from bmiloop.readers.spool import Spool


class Unrecorded(NamedTuple):
    """The time in which a lack of spikes does not mean, or may not mean, silence."""

    breaks: list[Break]
    by_unit: dict[int, Int64s]  # beyond the breaks
    inferred: list[Break]  # those of the breaks that only a silence shows
    suspected: list[Break]  # silences that are not among the breaks


class Coverage:
    """Gathers a reader's evidence. Units are known by their index in the collector."""

    def __init__(self) -> None:
        self.silences = Silences()
        self.marked: list[Break] = []  # the breaks that the file states
        self.is_all_marked = False  # If the file marks every break, no silence is taken for one.
        self._running: list[Int64s] = []
        self._observed: dict[int, Int64s] = {}
        self._distinct: dict[bytes, Int64s] = {}  # most units share their spans

    def add_running(self, spans: ArrayLike) -> None:
        """Note spans in which the rig was recording, as its signals or else its marks show."""
        self._running.append(union(spans))

    def observe(self, index: int, spans: ArrayLike) -> None:
        """Note that this unit was recorded in these spans only."""
        spans = union(spans)
        self._observed[index] = self._distinct.setdefault(spans.tobytes(), spans)

    def miss(self, index: int, spans: ArrayLike) -> None:
        """Note that this unit was not recorded in these spans."""
        self.observe(index, without(self._observed.get(index, _outside([])), spans))

    def began_ns(self, n_units: int) -> int | None:
        """When recording began, if the file says."""
        spans = self._observed.values() if len(self._observed) == n_units else self._running
        return min((int(each[0, 0]) for each in spans if len(each)), default=None)

    def settle(
        self, span_ns: tuple[int, int], n_units: int, spool: Spool, *, from_rig: bool
    ) -> Unrecorded:
        """Work out what was not recorded. Only in a rig's own file does a silence make a break."""
        running = union(*self._running)
        paused = union(*(find_pauses(spans, spool) for spans in self._running))
        breaks = [*self.marked, *_breaks(without(paused, _outside([span_ns])), "recording paused")]
        distinct = {id(spans): spans for spans in self._observed.values()}
        if len(self._observed) == n_units:
            nobody = complement(union(*distinct.values()), *span_ns)
            breaks += _breaks(nobody, "no unit was observed")

        inferred, suspected = [], []
        if not self.is_all_marked:
            known = union(running, spans_of(breaks))
            silent = self._unexplained(SUSPECT_EVENTS, known)
            sure = self._unexplained(SURE_EVENTS, known) if from_rig else union()
            inferred = _breaks(sure, "no spike on any channel; recording probably paused")
            suspected = _breaks(without(silent, sure), "no unit fires")
        breaks = sorted(breaks + inferred)

        everyone = spans_of(breaks)
        own = {key: complement(union(spans, everyone), *span_ns) for key, spans in distinct.items()}
        by_unit = {index: own[id(spans)] for index, spans in self._observed.items()}
        by_unit = {index: spans for index, spans in by_unit.items() if len(spans)}
        return Unrecorded(breaks, by_unit, inferred, suspected)

    def _unexplained(self, n_events: int, known: Int64s) -> Int64s:
        silences = self.silences.lacking(n_events)
        return silences[~covers(known, silences[:, 0] + np.diff(silences).ravel() // 2)]


def _outside(spans: ArrayLike) -> Int64s:
    limits = np.iinfo(np.int64)
    return complement(spans, limits.min, limits.max)


def _breaks(spans: Int64s, reason: str) -> list[Break]:
    return [Break(start_ns, stop_ns, reason) for start_ns, stop_ns in spans.tolist()]
