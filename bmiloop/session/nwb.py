"""Write a recording or a session as one NWB file."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import msgspec
import numpy as np
from hdmf.common import DynamicTable, VectorData
from pynwb import NWBHDF5IO, NWBFile
from pynwb.file import Subject

from bmiloop.clock import NS_PER_MS, NS_PER_S, format_seconds
from bmiloop.errors import InputError
from bmiloop.messages import Delivery
from bmiloop.readers.recording import Break, Recording
from bmiloop.session.arrays import Session, Table, read_session, spike_trains
from bmiloop.session.log import SessionLog
from bmiloop.session.notes import read_notes
from bmiloop.session.nwb_subject import SubjectDetails
from bmiloop.session.nwb_tables import nwb_table, signal_series, tick_series, units_table
from bmiloop.session.nwb_waveforms import add_waveforms

if TYPE_CHECKING:
    from bmiloop.readers.sheet import Sheet

# Up to here, float seconds are within a tenth of a nanosecond, and so round back to the same time.
_EXACT_FLOAT_NS = 2**20 * NS_PER_S
_PULSES = {
    "rewards": ("reward", "Each reward that passed the safety gate, for the length of its pulse."),
    "stimulations": ("stimulation", "Each pulse of the stimulation output, and each sham."),
}
_LOGS = {
    "commands": "What the operator typed.",
    "events": "The engine's other decisions, such as a change of target or threshold.",
    "settings": "Each change to the protocol while the session ran. Values are JSON.",
    "refusals": "Rewards that the safety gate stopped.",
    "sync_pulses": "Pulses at random intervals, by which other recordings can be aligned.",
}


def export_nwb(
    path: Path, recording: Recording, log: SessionLog | None, details: SubjectDetails
) -> None:
    """Write a new NWB file of the recording's spikes, and of the rest of its session if given."""
    if not any(recording.spike_counts):
        raise InputError(f"{recording.path} holds no spikes. Export it with --csv instead.")
    with _new_file(path) as draft, NWBHDF5IO(draft, "w") as io:
        io.write(_build(recording, log, details))


@contextmanager
def _new_file(path: Path) -> Iterator[Path]:
    """Give a path to write to. It is renamed to `path` once whole, and never replaces a file."""
    taken = InputError(f"{path} already exists, and is never overwritten. Name a new file.")
    if path.exists():
        raise taken
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = TemporaryDirectory(prefix=".bmiloop-", dir=path.parent)
    except OSError as error:
        raise InputError(f"Cannot create {path}: {error.strerror}. Name another.") from None
    with scratch as folder:
        yield (draft := Path(folder) / "draft.nwb")
        try:
            path.touch(exist_ok=False)
        except FileExistsError:
            raise taken from None
        draft.replace(path)


def _build(recording: Recording, log: SessionLog | None, details: SubjectDetails) -> Any:
    is_exact = max(recording.stop_ns, -recording.start_ns) < _EXACT_FLOAT_NS
    origin_ns = 0 if is_exact else recording.start_ns // NS_PER_S * NS_PER_S
    nwb = _describe(recording, log, origin_ns)
    if details != SubjectDetails():
        name = details.subject or "unnamed"
        nwb.subject = Subject(
            subject_id=name, species=details.species, sex=details.sex, age=details.age
        )
    rig = nwb.create_processing_module("bmiloop", "The source's clock, and what the rig decided.")
    rig.add(_clock(origin_ns=origin_ns, start_ns=recording.start_ns, stop_ns=recording.stop_ns))

    if log:
        session = read_session(log, recording)
        waveforms = add_waveforms(nwb, log, recording.units, origin_ns)
        nwb.units = units_table(recording, session.spikes, session.members, origin_ns, waveforms)
        tables = {"blocks": session.blocks, "trials": session.trials}
        _add_session(nwb, session, _measure_pulses_ms(log), origin_ns)
    else:
        members = {recording.target: 1} if recording.target else {}
        nwb.units = units_table(recording, spike_trains(recording), members, origin_ns)
        tables = {name: _from_sheet(sheet) for name, sheet in recording.sheets.items()}
    if recording.breaks:
        columns = map(np.array, zip(*sorted(recording.breaks), strict=True))
        tables["gaps"] = dict(zip(Break._fields, columns, strict=True))
    for ours, theirs in (("blocks", "epochs"), ("trials", "trials"), ("gaps", "invalid_times")):
        if ours in tables and len(tables[ours]["start_ns"]):
            setattr(nwb, theirs, nwb_table(theirs, f"The {ours}.", tables[ours], origin_ns))
    return nwb


def _describe(recording: Recording, log: SessionLog | None, origin_ns: int) -> Any:
    notes = f"Add {format_seconds(origin_ns)} s to any time to put it on the source's clock."
    facts = {}
    if log:
        started = datetime.fromisoformat(log.meta.created)
        meta = msgspec.to_builtins(log.meta)
        facts["protocol"] = json.dumps(meta.pop("protocol"), indent=2)
        facts["data_collection"] = json.dumps(meta, indent=2)
        notes = "\n".join([notes, *read_notes(log)])
        description = f"bmiloop {log.meta.mode} of the protocol {log.protocol.name}"
    else:
        started = datetime.fromtimestamp(recording.path.stat().st_mtime).astimezone()
        started = min(started, datetime.now().astimezone())
        notes += " The session's start is not known; that given is when its file last changed."
        description = f"Spikes of {recording.path.resolve().name} ({recording.format})"
    zero = started - timedelta(seconds=(recording.start_ns - origin_ns) / NS_PER_S)
    return NWBFile(
        session_description=description,
        identifier=str(uuid4()),
        session_start_time=started,
        timestamps_reference_time=zero,
        notes=notes,
        was_generated_by=[["bmiloop", version("bmiloop")]],
        **facts,
    )


def _clock(**times_ns: int) -> Any:
    return DynamicTable(
        name="clock",
        description="The file's zero, and the recording's start and stop, on the source's clock.",
        columns=[
            VectorData(name=name, description="In nanoseconds.", data=np.array([ns], np.int64))
            for name, ns in times_ns.items()
        ],
    )


def _measure_pulses_ms(log: SessionLog) -> dict[tuple[str, int], float]:
    """The real length of each pulse whose device reported its end, by output and number."""
    sent_ns, lengths_ms = {}, {}
    for delivery in log.read(Delivery):
        pulse = delivery.output, delivery.number
        if delivery.stage == "sent":
            sent_ns[pulse] = delivery.host_ns
        elif delivery.stage == "ended" and pulse in sent_ns:
            lengths_ms[pulse] = (delivery.host_ns - sent_ns[pulse]) / NS_PER_MS
    return lengths_ms


def _add_session(
    nwb: Any, session: Session, lengths_ms: dict[tuple[str, int], float], origin_ns: int
) -> None:
    for name, (output, text) in _PULSES.items():
        pulses = dict(getattr(session, name))
        measured_ms = np.array([lengths_ms.get((output, n), np.nan) for n in pulses["number"]])
        if not np.isnan(measured_ms).all():
            pulses["measured_ms"] = measured_ms
        if len(start_ns := pulses.pop("time_ns")):
            span = {"start_ns": start_ns, "stop_ns": start_ns + pulses["pulse_ms"] * NS_PER_MS}
            nwb.add_time_intervals(nwb_table(name, text, span | pulses, origin_ns))
    rig = nwb.processing["bmiloop"]
    for name, text in _LOGS.items():
        if len((table := getattr(session, name))["time_ns"]):
            rig.add(nwb_table(name, text, table, origin_ns))
    for series in tick_series(session.ticks, origin_ns):
        rig.add(series)
    if session.signals:
        behavior = nwb.create_processing_module("behavior", "The hand, and other signals.")
        for name, signal in session.signals.items():
            behavior.add(signal_series(name, signal, origin_ns))


def _from_sheet(sheet: "Sheet") -> Table:
    table: Table = {}
    for name in sheet.columns:
        stem = name.removesuffix("_time")
        try:
            if stem == name:
                table[name] = sheet.numbers(name)
            else:
                times_ns = sheet.times_ns(stem)
                unknown = [ns is None for ns in times_ns]
                table[f"{stem}_ns"] = np.ma.MaskedArray([ns or 0 for ns in times_ns], unknown)
        except InputError:
            table[name] = np.array(sheet.text(name))
    if sheet.has("label"):
        table["label"] = np.array(sheet.text("label"))
    return table
