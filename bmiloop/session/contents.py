"""What a session holds, gathered from its log: units, targets, spikes, signals and any damage."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Float32s, Int64s
from bmiloop.clock import format_seconds
from bmiloop.messages import Connected, Gap, NewUnit, Samples, Spikes
from bmiloop.readers.recording import Break, Recording
from bmiloop.readers.spans import union
from bmiloop.readers.spool import Spool
from bmiloop.session.checks import UNKNOWN_UNIT, names_unknown_unit
from bmiloop.session.ending import has_finished, has_wal, read_last_tick_ns
from bmiloop.session.layout import UNRECORDED_POINTER, WAL
from bmiloop.session.log import SessionLog
from bmiloop.session.waveforms import describe_lost_waveforms
from bmiloop.units import Unit

_BATCHES_PER_CHUNK = 200
_TARGET_EVENTS = """
SELECT seq, kind, value FROM events WHERE kind IN ('member_up', 'member_down', 'target')
ORDER BY seq
"""


class Signal(NamedTuple):
    """An analog signal's samples, in time order."""

    time_ns: Int64s
    data: Float32s  # (sample, channel)


def read_damage(log: SessionLog) -> list[str]:
    """What is missing from a session, in sentences; nothing if it is whole.

    Beyond the log's own damage, this warns of a session that stops without an end. It may have
    been copied without its write-ahead log, which loses the last entries but leaves no hole.
    """
    if damage := log.damage:
        return damage
    if (log.folder / UNRECORDED_POINTER).exists():
        return [
            "The session's last entries could not be written, and were saved elsewhere. Add them "
            f"with: bmiloop recover {log.folder}"
        ]
    if has_wal(log.folder) or has_finished(log.query):
        return []
    last_health = log.query("SELECT part FROM health ORDER BY seq DESC LIMIT 1")
    if list(last_health) == [("supervisor",)]:  # it was shut down in order, to be resumed
        return []
    if (last_ns := read_last_tick_ns(log.query)) is None:
        return []
    return [
        f"The session stops at {format_seconds(last_ns)} s without an end, and has no {WAL}. "
        "If that was left out of a copy, the last entries are in it."
    ]


def read_units(log: SessionLog) -> tuple[Unit, ...]:
    """The session's units, in the order in which its spikes number them."""
    return tuple(Unit(unit.name, unit.electrode, unit.kind) for unit in log.read(NewUnit))


def read_target(log: SessionLog) -> str | None:
    """The unit that was conditioned last, or a label such as 'a + b - c'."""
    rows = log.query("SELECT value FROM events WHERE kind = 'target' ORDER BY seq DESC LIMIT 1")
    return next((str(name) for (name,) in rows), None)


def read_members(log: SessionLog) -> dict[str, int]:
    """The units of the last target, each with its sign in the count: 1 or -1."""
    targets = read_targets(log)
    return targets[-1][1] if targets else {}


def read_targets(log: SessionLog) -> list[tuple[int, dict[str, int]]]:
    """Each target in turn: the seq at which it was announced, and its units with their signs."""
    targets = []
    members: dict[str, int] = {}  # Those of a target of several units are logged just before it.
    for seq, kind, name in log.query(_TARGET_EVENTS):
        if kind == "target":
            targets.append((seq, members or {str(name): 1}))
            members = {}
        else:
            members[str(name)] = 1 if kind == "member_up" else -1
    return targets


def read_signals(log: SessionLog) -> dict[str, Signal]:
    """Each signal by name. One that a second source also gives is named "source/signal"."""
    batches: dict[str, list[Samples]] = {}
    first_source: dict[str, str] = {}
    for samples in log.read(Samples):
        own_name = first_source.setdefault(samples.signal, samples.source) == samples.source
        name = samples.signal if own_name else f"{samples.source}/{samples.signal}"
        batches.setdefault(name, []).append(samples)
    signals = {}
    for name, parts in batches.items():
        if len({part.data.size // len(part.time_ns) for part in parts}) > 1:
            log.recover(f"the channels of {name} change in number")
            return read_signals(log)
        time_ns = np.concatenate([part.time_ns for part in parts])
        data = np.concatenate([part.data for part in parts]).reshape(len(time_ns), -1)
        order = np.argsort(time_ns, kind="stable")
        signals[name] = Signal(time_ns[order], data[order])
    return signals


def as_recording(log: SessionLog) -> Recording:
    """The session's spikes in time order, like those of any other recording."""
    units = read_units(log)
    was_whole = not log.is_salvaged
    counts = np.zeros(len(units), np.int64)
    spool = Spool()
    edges_ns: list[int] = []
    batches = log.read(Spikes)
    while group := list(islice(batches, _BATCHES_PER_CHUNK)):
        time_ns = np.concatenate([batch.time_ns for batch in group])
        unit = np.concatenate([batch.unit for batch in group])
        edges_ns += [group[0].watermark_ns, group[-1].watermark_ns]
        if len(unit):
            if names_unknown_unit(unit, len(units)):
                if was_whole and log.is_salvaged:
                    break  # `units` was read before the salvage, so all is read again below
                log.recover(UNKNOWN_UNIT)
                return as_recording(log)
            edges_ns += [int(time_ns.min()), int(time_ns.max()) + 1]
            counts += np.bincount(unit, minlength=len(units))
            spool.add(time_ns, unit)
    roles = {(source.source, source.role) for source in log.read(Connected)}
    # Leave out the gaps only of sources known to give no spikes: a source's row may be lost.
    others = {name for name, _ in roles if (name, "spikes") not in roles}
    gaps = [gap for gap in log.read(Gap) if gap.source not in others]
    by_electrode: dict[str, list[tuple[int, int]]] = {}
    for gap in gaps:
        by_electrode.setdefault(gap.electrode, []).append((gap.start_ns, gap.stop_ns))
    own_gaps = {electrode: union(spans) for electrode, spans in by_electrode.items() if electrode}
    if was_whole and log.is_salvaged:  # damage showed midway, so what was read may be wrong
        return as_recording(log)
    return Recording(
        path=log.folder,
        format=f"bmiloop session, format {log.format_version}",
        units=units,
        spike_counts=tuple(counts.tolist()),
        start_ns=min(edges_ns, default=0),
        stop_ns=max(edges_ns, default=0),
        chunks=spool.chunks,
        breaks=tuple(
            Break(gap.start_ns, gap.stop_ns, gap.reason) for gap in gaps if not gap.electrode
        ),
        unobserved={u.name: own_gaps[u.electrode] for u in units if u.electrode in own_gaps},
        warnings=(*read_damage(log), *describe_lost_waveforms(log.folder)),
    )
