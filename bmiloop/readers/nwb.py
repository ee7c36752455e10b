"""NWB files: units, epochs, trials and invalid times.

They are read with h5py alone, which starts quickly and needs none of a file's extensions.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress, pairwise
from pathlib import Path
from typing import Any, get_args

import h5py
import numpy as np

from bmiloop.clock import format_seconds
from bmiloop.errors import InputError
from bmiloop.readers.collector import Collector
from bmiloop.readers.damage import damaged, explaining_damage
from bmiloop.readers.phy import KIND_BY_LABEL
from bmiloop.readers.recording import Break, Recording
from bmiloop.readers.sheet import Sheet
from bmiloop.readers.times import seconds_to_ns
from bmiloop.units import Unit, UnitKind

_FORMAT = "an NWB file"
_CLOCK = "processing/bmiloop/clock"  # where our own exports keep the source's clock
_KINDS: dict[str, UnitKind] = KIND_BY_LABEL | {kind: kind for kind in get_args(UnitKind)}


def read_nwb(path: Path) -> Recording:
    """Read the units. Epochs and trials become sheets, and invalid times become breaks."""
    with explaining_damage(path, _FORMAT), h5py.File(path, "r") as file:
        if "nwb_version" not in file.attrs:
            raise InputError(
                f"{path} is an HDF5 file, but not NWB 2. "
                "Convert it to NWB, or export its spikes as a table of unit and time_s."
            )
        if "units/spike_times" not in file:
            raise InputError(f"{path} has no units table with spike times. Sort its spikes first.")
        clock = {name: int(column[0]) for name, column in file.get(_CLOCK, {}).items()}
        origin_ns = clock.get("origin_ns", 0)
        units = _read_units(path, file["units"])
        collector = Collector(path, place_name="spike", span_advice="NWB times are in seconds.")
        for unit, seconds in zip(units, _ragged(path, file["units"], "spike_times"), strict=True):
            collector.add_train(unit, seconds_to_ns(path, seconds) + origin_ns)
        sheets = {
            key: _read_sheet(path, table, origin_ns)
            for key, name in (("blocks", "epochs"), ("trials", "trials"), ("gaps", "invalid_times"))
            if (table := file.get(f"intervals/{name}")) is not None and len(table["id"])
        }
        breaks = _breaks(sheets.pop("gaps")) if "gaps" in sheets else []
        recording = collector.finish(f"NWB {_text(file.attrs['nwb_version'])}", breaks=breaks)
        is_target = file["units"].get("is_target", [])
        return replace(
            recording,
            start_ns=clock.get("start_ns", recording.start_ns),
            stop_ns=max(recording.stop_ns, clock.get("stop_ns", recording.stop_ns)),
            sheets=sheets,
            target=next((unit.name for unit in compress(units, is_target)), None),
        )


def _read_units(path: Path, table: Any) -> list[Unit]:
    def column(*names: str) -> list[str] | None:
        return next(([*map(_text, table[name][:])] for name in names if name in table), None)

    names = column("unit_name", "id") or []
    if len(set(names)) < len(names):
        raise InputError(f"{path} has two units with one id or unit_name. Give each its own.")
    units = [Unit.named(name) for name in names]
    electrodes = column("electrode_name") or [unit.electrode for unit in units]
    labels = column("kind", "quality", "KSLabel") or [""] * len(units)
    return [
        Unit(unit.name, electrode, _KINDS.get(label.casefold(), unit.kind))
        for unit, electrode, label in zip(units, electrodes, labels, strict=True)
    ]


def _ragged(path: Path, table: Any, name: str) -> Iterator[Any]:
    """Each row of a column that holds a list per row, which NWB stores end to end with an index."""
    edges = [0, *table[f"{name}_index"][:].tolist()]
    if edges != sorted(edges) or edges[-1] != len(table[name]):
        raise damaged(path, _FORMAT, f"the index of {name} does not match its data")
    return (table[name][start:stop] for start, stop in pairwise(edges))


def _read_sheet(path: Path, table: Any, origin_ns: int) -> Sheet:
    """The table's columns that hold one number or text per row. Its tags serve as a label."""
    columns = {}
    for name in map(_text, table.attrs["colnames"]):
        data = table[name]
        is_plain = data.dtype.kind in "biuf" or h5py.check_string_dtype(data.dtype)
        if f"{name}_index" in table or data.ndim != 1 or not is_plain:
            continue
        if name.endswith("_time") and data.dtype.kind in "iuf":
            known = np.isfinite(seconds := data[:])
            times_ns = (seconds_to_ns(path, np.where(known, seconds, 0)) + origin_ns).tolist()
            cells = zip(times_ns, known, strict=True)
            columns[name] = [format_seconds(ns) if is_known else "" for ns, is_known in cells]
        else:
            columns[name] = [*map(_text, data[:])]
    if "tags_index" in table and "label" not in columns:
        columns["label"] = [" ".join(map(_text, tags)) for tags in _ragged(path, table, "tags")]
    return Sheet.of(path, columns)


def _breaks(sheet: Sheet) -> list[Break]:
    reasons = sheet.text("reason") if sheet.has("reason") else ["marked invalid"] * len(sheet)
    return [Break(*span, reason) for span, reason in zip(sheet.spans_ns(), reasons, strict=True)]


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, np.floating):
        return str(value).removesuffix(".0") if np.isfinite(value) else ""
    return str(value)
