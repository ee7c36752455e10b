"""Write a recording or a session as CSV files."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from bmiloop.clock import format_seconds
from bmiloop.errors import InputError
from bmiloop.messages import CHANNELS
from bmiloop.readers.recording import Recording
from bmiloop.session.contents import read_signals
from bmiloop.session.log import SessionLog
from bmiloop.session.writer import require_new

_TABLES = {
    "ticks": "time_ns block count rate_hz threshold_hz cursor trial late_spikes veto",
    "rewards": "time_ns block cause number pulse_ms volume_ml",
    "blocks": "label kind start_ns stop_ns ended_by",
    "trials": "number block direction start_ns hold_ns target_ns go_ns onset_ns reach_ns stop_ns "
    "outcome",
    "events": "time_ns kind value text",
    "commands": "time_ns name argument origin",
    "settings": "time_ns key value previous cause",
    "refusals": "time_ns block cause reason",
    "stimulations": "time_ns number trial pulse_ms sham",
    "gaps": "start_ns stop_ns source reason electrode",
    "health": "time_ns part level text",
    "electrodes": "time_ns electrode threshold_uv filter sorting details",
    "sync_pulses": "time_ns number pulse_ms",
    "latencies": "time_ns latency_ns",
    "pulses": "output number asked_ns sent_ns acknowledged_ns ended_ns",
}
# In format 1 the view `pulses` has no `ended_ns`. Such a session logs ends once it is resumed, so
# they are taken from the deliveries.
_PULSES = """(
    SELECT pulses.output, pulses.number, asked_ns, sent_ns, acknowledged_ns, host_ns AS ended_ns
    FROM pulses LEFT JOIN deliveries
    ON stage = 'ended' AND deliveries.output = pulses.output AND deliveries.number = pulses.number
)"""
_FORMULA = re.compile(r"(?![+-]?\d+(\.\d+)?\Z)[=+\-@\t\r]")


def _without_formula(cell: str) -> str:
    """Keep a spreadsheet from running what a user typed as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) else cell


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a new file. Columns named `_ns` become exact decimal seconds, named `_s`."""
    is_time = [name.endswith("_ns") for name in columns]

    def cells(row: Sequence[Any]) -> Iterator[Any]:
        for cell, time in zip(row, is_time, strict=True):
            if isinstance(cell, str):
                yield _without_formula(cell)
            elif time and cell is not None:
                yield format_seconds(cell)
            else:
                yield cell

    _write(
        path, [_without_formula(re.sub("_ns$", "_s", name)) for name in columns], map(cells, rows)
    )


def export_csv(folder: Path, recording: Recording, log: SessionLog | None) -> None:
    """Write the spikes, units and gaps into a new folder, and a session's other tables if given."""
    try:
        require_new(folder)
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot create {folder}: {error.strerror}. Name another.") from None
    _write(folder / "spikes.csv", ["unit", "time_s"], _spike_rows(recording))
    units = zip(recording.units, recording.spike_counts, strict=True)
    rows = [(unit.name, unit.electrode, unit.kind, count) for unit, count in units]
    write_csv(folder / "units.csv", ["unit", "electrode", "kind", "spikes"], rows)
    if log is None:
        if gaps := list(_gap_rows(recording)):
            write_csv(folder / "gaps.csv", ["start_ns", "stop_ns", "reason", "unit"], gaps)
        return
    for table, names in _TABLES.items():
        columns = names.split()
        query = f"SELECT {', '.join(columns)} FROM {_PULSES if table == 'pulses' else table}"
        write_csv(folder / f"{table}.csv", columns, log.query(query))
    for name, (time_ns, data) in read_signals(log).items():
        channels = CHANNELS.get(name) or [f"channel{n}" for n in range(1, data.shape[1] + 1)]
        samples = ((int(ns), *values) for ns, values in zip(time_ns, data, strict=True))
        stem = name if name in CHANNELS else "signal-" + re.sub(r"\W", "_", name)
        write_csv(folder / f"{stem}.csv", ["time_ns", *channels], samples)


def _spike_rows(recording: Recording) -> Iterator[tuple[str, str]]:
    names = [_without_formula(unit.name) for unit in recording.units]
    for time_ns, unit in recording.chunks():
        labels = map(names.__getitem__, unit.tolist())
        yield from zip(labels, map(format_seconds, time_ns.tolist()), strict=True)


def _gap_rows(recording: Recording) -> Iterator[tuple[int, int, str, str]]:
    for each in recording.breaks:
        yield *each, ""
    for name, spans in recording.unobserved.items():
        for start_ns, stop_ns in spans.tolist():
            yield start_ns, stop_ns, "not observed", name


def _write(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    with path.open("x", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows(rows)
