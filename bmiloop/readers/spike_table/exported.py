"""The tables that `bmiloop export --csv` writes beside spikes.csv: units' kinds, and the gaps."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import get_args

from bmiloop.errors import InputError
from bmiloop.readers.collector import Collector
from bmiloop.readers.recording import Break
from bmiloop.readers.sheet import Sheet, read_sheet
from bmiloop.readers.table.layout import find_layout
from bmiloop.readers.table.source import open_sources
from bmiloop.units import Unit, UnitKind, list_names

_KINDS: dict[str, UnitKind] = {kind: kind for kind in get_args(UnitKind)}


def read_exported(collector: Collector, units: Mapping[str, Unit]) -> None:
    """Give the collector its final units, and any gaps. `units` is by their names there."""
    path, known = collector.path, {}
    is_export = path.stem == "spikes"
    if is_export and _has_kinds(file := path.with_name("units.csv")):
        known = _read_units(read_sheet(file, [], others=["unit", "kind"]))
        collector.notes.append(f"Units' kinds are from {file}.")
    collector.rename({old: known.get(unit.name, unit) for old, unit in units.items()})
    if is_export and (file := path.with_name("gaps.csv")).exists():
        final = [known.get(unit.name, unit) for unit in units.values()]
        _add_gaps(collector, read_sheet(file, ["start", "stop"]), final, set(known))
        collector.notes.append(f"Gaps are from {file}.")


def _has_kinds(path: Path) -> bool:
    """A lab may have a units.csv of its own, about something else."""
    return path.is_file() and bool(find_layout(open_sources(path)[0], {"unit", "kind"}.issubset))


def _read_units(sheet: Sheet) -> dict[str, Unit]:
    names, units = sheet.text("unit"), {}
    electrodes = sheet.text_or_blanks("electrode")
    for row, (name, electrode, kind) in enumerate(
        zip(names, electrodes, sheet.text("kind"), strict=True)
    ):
        if kind.lower() not in _KINDS:
            raise sheet.error(row, f"the kind is {kind!r}. Write one of {', '.join(_KINDS)}.")
        units[name] = Unit(name, electrode or Unit.named(name).electrode, _KINDS[kind.lower()])
    return units


def _add_gaps(collector: Collector, sheet: Sheet, units: list[Unit], listed: set[str]) -> None:
    sources, reasons, electrodes, names = map(
        sheet.text_or_blanks, ("source", "reason", "electrode", "unit")
    )
    own: defaultdict[tuple[str, str], list[tuple[int, int]]] = defaultdict(list)
    for span, source, reason, electrode, name in zip(
        sheet.spans_ns(), sources, reasons, electrodes, names, strict=True
    ):
        if source == "hand" or source.endswith(" link"):
            continue  # a session's sources of these names give no spikes
        if name or electrode:
            own["unit" if name else "electrode", name or electrode].append(span)
        else:
            collector.coverage.marked.append(Break(*span, reason or "not recorded"))
    if unknown := set(filter(None, names)) - {unit.name for unit in units} - listed:
        raise InputError(
            f"{sheet.path} names units that {collector.path.name} lacks: {list_names(unknown, 5)}."
        )
    for unit in units:
        if spans := own["unit", unit.name] + own["electrode", unit.electrode]:
            collector.coverage.miss(collector.index_of(unit), spans)
    collector.coverage.is_all_marked = True
