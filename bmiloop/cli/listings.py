"""`bmiloop ctl SESSION set` and `units` with nothing to change. Both read the session's log."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.clock import NS_PER_MIN, NS_PER_S
from bmiloop.engine.candidates import INTERVAL_EDGES_MS, Candidate, examine_unit
from bmiloop.engine.target import check_targets, is_eligible
from bmiloop.messages import Setting, Spikes, UsedElectrodes
from bmiloop.protocol import Protocol
from bmiloop.protocol.changes import format_value, live_values, with_logged
from bmiloop.session.contents import read_units
from bmiloop.session.log import SessionLog
from bmiloop.units import natural_order

_SPAN_NS = NS_PER_MIN
_N_BINS = 12
_LONGEST_BAR = 50
# SQL checks no value, so it only says where to begin. The times come from the batches themselves.
# It counts back from the earlier of the last two, in case one is garbled.
_FIRST_BATCH = """
SELECT ifnull(min(seq), 0) FROM spikes
WHERE watermark_ns >= (SELECT min(watermark_ns) - ? FROM (
    SELECT watermark_ns FROM spikes ORDER BY seq DESC LIMIT 2
))
"""


def list_settings(folder: Path) -> Iterator[str]:
    """Each key that can change, with the value that is in force."""
    with closing(SessionLog(folder)) as log:
        values = live_values(_in_force(log))
    yield from (f"{key}={format_value(value)}" for key, value in values.items())
    yield "threshold_hz, target, ensemble.up and ensemble.down can be set too."


def list_units(folder: Path, name: str) -> Iterator[str]:
    """Each unit that could be drawn now or, if one is named, that one with its intervals."""
    with closing(SessionLog(folder)) as log:
        units, draw = read_units(log), _in_force(log).draw
        used = {electrode for each in log.read(UsedElectrodes) for electrode in each.electrodes}
        ((first_seq,),) = log.query(_FIRST_BATCH, _SPAN_NS)
        batches = [e for _, e in log.entries([Spikes], first_seq) if isinstance(e, Spikes)]
    first_ns, stop_ns = (batches[0].watermark_ns, batches[-1].watermark_ns) if batches else (0, 0)
    start_ns = max(first_ns, stop_ns - _SPAN_NS)
    if name:
        check_targets([name], units)
    time_ns = np.concatenate([np.empty(0, np.int64), *(batch.time_ns for batch in batches)])
    numbers = np.concatenate([np.empty(0, np.int32), *(batch.unit for batch in batches)])
    yield f"Over the last {(stop_ns - start_ns) / NS_PER_S:.0f} s:"
    for number, unit in sorted(enumerate(units), key=lambda pair: natural_order(pair[1].name)):
        found = _examine(time_ns[numbers == number], start_ns, stop_ns)
        if unit.name == name:
            note = ", on an electrode that was used before" if unit.electrode in used else ""
            yield f"{unit.name}: {found.describe()}{note}"
            yield from _draw_intervals(found)
        elif not name and is_eligible(unit, found.rate_hz, used, draw):
            yield f"{unit.name}: {found.describe()}"
    if not name:
        yield f"No other unit is sorted, unused, and at {draw.min_hz:g} to {draw.max_hz:g} Hz."


def _in_force(log: SessionLog) -> Protocol:
    return with_logged(log.protocol, {each.key: each.value for each in log.read(Setting)})


def _examine(time_ns: Int64s, start_ns: int, stop_ns: int) -> Candidate:
    train_ns = np.sort(time_ns[(start_ns <= time_ns) & (time_ns < stop_ns)]) - start_ns
    counts = np.histogram(train_ns, _N_BINS, (0, max(stop_ns - start_ns, 1)))[0]
    return examine_unit(train_ns, stop_ns - start_ns, counts.astype(float))


def _draw_intervals(found: Candidate) -> Iterator[str]:
    for from_ms, count in zip(INTERVAL_EDGES_MS, found.intervals, strict=False):
        yield f"{from_ms:7.1f} ms {'#' * round(_LONGEST_BAR * count / max(*found.intervals, 1))}"
