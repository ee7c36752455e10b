"""A session's spikes and signals, gathered from their batches."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Float32s, Int64s
from bmiloop.clock import format_seconds
from bmiloop.messages import Connected, Gap, NewUnit, Samples, Spikes
from bmiloop.readers.recording import Break, Recording
from bmiloop.readers.spool import Spool
from bmiloop.session.layout import WAL
from bmiloop.session.log import SessionLog
from bmiloop.units import Unit

_BATCHES_PER_CHUNK = 200


class Signal(NamedTuple):
    time_ns: Int64s
    data: Float32s  # (sample, channel)


def read_damage(log: SessionLog) -> list[str]:
    """The log's damage, and the loss that leaves no hole: that of the write-ahead log."""
    if damage := log.damage:
        return damage
    wal = log.folder / WAL
    with suppress(FileNotFoundError):
        if wal.stat().st_size:
            return []
    if any(log.query("SELECT 1 FROM events WHERE kind = 'finished'")):
        return []
    last_health = log.query("SELECT part FROM health ORDER BY seq DESC LIMIT 1")
    if list(last_health) == [("supervisor",)]:  # it was shut down in order, to be resumed
        return []
    return [
        f"The session stops at {format_seconds(time_ns)} s without an end, and has no {WAL}. "
        "If that was left out of a copy, the last entries are in it."
        for (time_ns,) in log.query("SELECT time_ns FROM ticks ORDER BY seq DESC LIMIT 1")
    ]


def read_units(log: SessionLog) -> tuple[Unit, ...]:
    return tuple(Unit(unit.name, unit.electrode, unit.kind) for unit in log.read(NewUnit))


def read_target(log: SessionLog) -> str | None:
    """The unit that was conditioned last, or a label such as 'a + b - c'."""
    rows = log.query("SELECT value FROM events WHERE kind = 'target' ORDER BY seq DESC LIMIT 1")
    return next((str(name) for (name,) in rows), None)


def read_members(log: SessionLog) -> dict[str, int]:
    """The units of the last target, each with its sign."""
    rows = log.query("SELECT value, kind FROM events WHERE kind IN ('member_up', 'member_down')")
    members = {name: 1 if kind == "member_up" else -1 for name, kind in rows}
    return members or ({target: 1} if (target := read_target(log)) else {})


def read_signals(log: SessionLog) -> dict[str, Signal]:
    batches: dict[str, list[Samples]] = {}
    first_source: dict[str, str] = {}
    for samples in log.read(Samples):
        own_name = first_source.setdefault(samples.signal, samples.source) == samples.source
        name = samples.signal if own_name else f"{samples.source}/{samples.signal}"
        batches.setdefault(name, []).append(samples)
    signals = {}
    for name, parts in batches.items():
        if len({part.data.size // len(part.time_ns) for part in parts}) > 1:
            log.distrust(f"the channels of {name} change in number")
            return read_signals(log)
        time_ns = np.concatenate([part.time_ns for part in parts])
        data = np.concatenate([part.data for part in parts]).reshape(len(time_ns), -1)
        order = np.argsort(time_ns, kind="stable")
        signals[name] = Signal(time_ns[order], data[order])
    return signals


def as_recording(log: SessionLog) -> Recording:
    """The session's spikes in time order, like those of any other recording."""
    units, was_whole = read_units(log), not log.damage
    counts = np.zeros(len(units), np.int64)
    spool = Spool()
    edges_ns: list[int] = []
    batches = log.read(Spikes)
    while group := [batch for _, batch in zip(range(_BATCHES_PER_CHUNK), batches, strict=False)]:
        time_ns = np.concatenate([batch.time_ns for batch in group])
        unit = np.concatenate([batch.unit for batch in group])
        edges_ns += [group[0].watermark_ns, group[-1].watermark_ns]
        if len(unit):
            if not 0 <= unit.min() <= unit.max() < len(units):
                if was_whole and log.damage:
                    break
                log.distrust("it has spikes of a unit that it never names")
                return as_recording(log)
            edges_ns += [int(time_ns.min()), int(time_ns.max()) + 1]
            counts += np.bincount(unit, minlength=len(units))
            spool.add(time_ns, unit)
    roles = {(source.source, source.role) for source in log.read(Connected)}
    # Those known to give no spikes, so that a gap still counts when its source's row is lost.
    others = {name for name, _ in roles if (name, "spikes") not in roles}
    gaps = [gap for gap in log.read(Gap) if gap.source not in others and not gap.electrode]
    if was_whole and log.damage:  # what was read before it showed may be wrong
        return as_recording(log)
    return Recording(
        path=log.folder,
        format=f"bmiloop session, format {log.format_version}",
        units=units,
        spike_counts=tuple(counts.tolist()),
        start_ns=min(edges_ns, default=0),
        stop_ns=max(edges_ns, default=0),
        chunks=spool.chunks,
        breaks=tuple(Break(gap.start_ns, gap.stop_ns, gap.reason) for gap in gaps),
        warnings=tuple(read_damage(log)),
    )
