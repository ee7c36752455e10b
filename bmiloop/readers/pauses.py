"""Finds the time that was not recorded, so that it is not taken for silence."""

from collections.abc import Iterable

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.readers.limits import MAX_SPAN_HOURS
from bmiloop.readers.spans import union
from bmiloop.readers.spool import Spool

# How many events a silence would have held at the file's mean rate. Of 470 single neurons in an
# unbroken task, three had a silence of the first size, and one of the second.
SUSPECT_EVENTS, SURE_EVENTS = 100, 200

_SHORTEST_PAUSE_NS = 10 * NS_PER_MS
_EDGE_NS = 100 * NS_PER_MS  # spikes and signals do not stop at quite the same instant
_NEVER_NS = np.iinfo(np.int64).max


class Silences:
    """Is shown all of a file's events in any order, and then gives its silences of 1 s or more."""

    def __init__(self) -> None:
        # The first and last event of each second, in a ring that is longer than any recording.
        self._first_ns = np.full(MAX_SPAN_HOURS * 3600 + 2, _NEVER_NS)
        self._last_ns = np.full_like(self._first_ns, -_NEVER_NS)
        self._count = 0

    def add(self, time_ns: Int64s) -> None:
        """Note these events, of which there must be at least one."""
        second = time_ns // NS_PER_S
        # As a rule, many events in a row are in the same second, and can be taken as one.
        (starts,) = np.append(True, second[1:] != second[:-1]).nonzero()
        place = second[starts] % len(self._first_ns)
        np.minimum.at(self._first_ns, place, np.minimum.reduceat(time_ns, starts))
        np.maximum.at(self._last_ns, place, np.maximum.reduceat(time_ns, starts))
        self._count += len(time_ns)

    def lacking(self, n_events: int) -> Int64s:
        """The silences that would have held at least so many events at the mean rate."""
        seen = self._first_ns != _NEVER_NS
        first_ns, last_ns = np.sort(self._first_ns[seen]), np.sort(self._last_ns[seen])
        least_ns = max(NS_PER_S, n_events * int(last_ns[-1] - first_ns[0]) // self._count)
        is_long = first_ns[1:] - last_ns[:-1] >= least_ns
        return np.column_stack([last_ns[:-1][is_long] + 1, first_ns[1:][is_long]])


def between_marks(marks: Iterable[tuple[int, bool]]) -> Int64s:
    """The spans in which a rig was recording, from the times at which it started and stopped.

    Each mark is a time, and whether it is a start. The first span may have no start, and the last
    no stop. These then reach beyond any recording.
    """
    spans, since_ns = [], None
    for n, (time_ns, is_start) in enumerate(sorted(marks)):
        if is_start and since_ns is None:
            since_ns = time_ns
        elif not is_start and (since_ns is not None or n == 0):
            spans.append((-_NEVER_NS if since_ns is None else since_ns, time_ns))
            since_ns = None
    return union(spans, [] if since_ns is None else [(since_ns, _NEVER_NS)])


def find_pauses(running: Int64s, spool: Spool) -> Int64s:
    """The holes between the spans in which a rig's signals ran, if its spikes stop there too.

    Some rigs save signals only around triggers, and spikes all the time. Then most holes have
    spikes, and the rest are no pauses either.
    """
    starts_ns, stops_ns = running[:-1, 1], running[1:, 0]
    is_long = stops_ns - starts_ns >= _SHORTEST_PAUSE_NS
    starts_ns, stops_ns = starts_ns[is_long], stops_ns[is_long]
    if not len(starts_ns):
        return union()
    edge_ns = np.minimum(_EDGE_NS, (stops_ns - starts_ns) // 4)
    inner_ns = starts_ns + edge_ns, stops_ns - edge_ns
    has_spikes = np.zeros(len(starts_ns), bool)
    for time_ns, _ in spool.chunks():
        first, last = np.searchsorted(time_ns, inner_ns)
        has_spikes |= last > first
        # Narrow each hole, so that it leaves out the spikes near its edges.
        padded_ns = np.concatenate([[-_NEVER_NS], time_ns, [_NEVER_NS]])
        starts_ns = np.maximum(starts_ns, padded_ns[first] + 1)
        stops_ns = np.minimum(stops_ns, padded_ns[last + 1])
    if 2 * has_spikes.sum() > len(has_spikes):
        return union()
    return np.column_stack([starts_ns, stops_ns])[~has_spikes]
