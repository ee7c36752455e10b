"""Signs that a file does not mean what it seems to, in whatever format it is."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.clock import NS_PER_MIN, NS_PER_S, format_duration
from bmiloop.readers.spool import Spool
from bmiloop.readers.tally import Tally
from bmiloop.units import Unit, list_names

_FEWEST_SPIKES = 20  # with fewer, a unit or a file is not judged
# A recording in which the fastest unit lies outside these rates is probably not in the right unit
# of time: milliseconds taken for seconds make a neuron of 10 Hz fire at 0.01 Hz.
_SLOWEST_HZ, _FASTEST_HZ = 0.2, 1500
_LONG_NS = 30 * NS_PER_MIN


def doubt_time_unit(path: Path, tally: Tally, advice: str) -> Iterator[str]:
    """Warn of times that look like samples or milliseconds taken for seconds, or the reverse."""
    span_ns = int(tally.latest_ns.max()) - int(tally.earliest_ns.min())
    if tally.count.sum() < _FEWEST_SPIKES or not span_ns:
        return
    most = int(tally.count.max())
    fastest_hz = most * NS_PER_S / span_ns
    length = f"the recording lasts {format_duration(span_ns)}"
    if fastest_hz < _SLOWEST_HZ and tally.has_whole_seconds:
        yield f"All times in {path} are whole numbers of seconds, and {length}. {advice}"
    elif fastest_hz < _SLOWEST_HZ and span_ns > _LONG_NS and most >= _FEWEST_SPIKES:
        yield f"No unit of {path} fires faster than {fastest_hz:.2g} Hz, and {length}. {advice}"
    elif fastest_hz > _FASTEST_HZ and most >= _FEWEST_SPIKES:
        yield (
            f"A unit of {path} fires at {fastest_hz:,.0f} Hz, and the recording lasts "
            f"{span_ns / NS_PER_S:.2g} s. Check the unit of its times."
        )


def doubt_order(path: Path, tally: Tally, units: Sequence[Unit]) -> Iterator[str]:
    """Warn of units whose times start again, or whose spikes are each listed several times."""
    judged = tally.count >= _FEWEST_SPIKES
    span_ns = np.where(judged, tally.latest_ns - tally.earliest_ns, 0)
    restarts = judged & _restart(tally.count, tally.falls, tally.forward_ns, span_ns)
    if names := [units[index].name for index in np.flatnonzero(restarts).tolist()]:
        yield (
            f"In {path}, the times of these units go back and start again: {list_names(names, 5)}. "
            "If they restart with each trial or recording, every rate is too high: put them all on "
            "one clock."
        )
    repeated = judged & (3 * tally.repeats > tally.count)
    if names := [units[index].name for index in np.flatnonzero(repeated).tolist()]:
        yield (
            f"In {path}, these units have many spikes at the same instant: {list_names(names, 5)}. "
            "If each spike is listed once for each wire, every rate is too high: keep one of each."
        )


def times_restart(time_ns: Int64s) -> bool:
    """Whether these times, in the order of their file, go back and start again."""
    steps_ns = np.diff(time_ns)
    falls, forward_ns = np.sum(steps_ns < 0), steps_ns.clip(0).sum(dtype=float)
    return bool(_restart(len(time_ns), falls, forward_ns, np.ptp(time_ns)))


def _restart(count: Any, falls: Any, forward_ns: Any, span_ns: Any) -> Any:
    # Times that restart go over the same ground again. So do shuffled rows, but in those every
    # other step is a fall.
    return (forward_ns > 1.5 * span_ns + NS_PER_S / 10) & (4 * falls < count)


def find_copies(tally: Tally, units: Sequence[Unit], spool: Spool) -> dict[str, str]:
    """Each sorted unit that has just the same spikes as an earlier one, with that one's name."""
    first_with: dict[int, int] = {}
    originals = {}
    for index in np.flatnonzero(tally.count >= _FEWEST_SPIKES).tolist():
        if units[index].kind == "sorted":
            first = first_with.setdefault(int(tally.digest[index]), index)
            if first != index:
                originals[index] = first
    irregular = _irregular(set(originals.values()), spool) if originals else set()
    return {units[a].name: units[b].name for a, b in originals.items() if b in irregular}


def _irregular(indices: set[int], spool: Spool) -> set[int]:
    """Those that fire as neurons do. A test signal is the same on all channels, and is no copy."""
    first_ns: dict[int, list[int]] = {index: [] for index in indices}
    for time_ns, unit in spool.chunks():
        wanted = np.isin(unit, [index for index, times in first_ns.items() if len(times) < 100])
        for index, spike_ns in zip(unit[wanted].tolist(), time_ns[wanted].tolist(), strict=True):
            first_ns[index].append(spike_ns)
    intervals_us = {index: np.diff(times[:100]) // 1000 for index, times in first_ns.items()}
    return {index for index, us in intervals_us.items() if 2 * len(np.unique(us)) > len(us)}
