"""From what was found in a MATLAB file to named units, with their kinds and spikes."""

import re
from collections.abc import Callable, Collection
from fractions import Fraction
from typing import Any

import numpy as np

from bmiloop.readers.collector import Collector
from bmiloop.readers.curation import Curation, is_label, is_label_column
from bmiloop.readers.hints import Hints
from bmiloop.readers.limits import check_counts
from bmiloop.readers.matlab.columns import WAVE_CLUS, add_columns
from bmiloop.readers.matlab.search import Find, Struct, Train, field_named
from bmiloop.readers.matlab.values import Cells, Numbers, per_unit, scalars, unpadded
from bmiloop.readers.names import is_companion, is_event, is_plexon_unit, unit_named
from bmiloop.readers.times import numbers_to_ns
from bmiloop.units import Unit

_NAME_FIELDS = "uid|name|names|unitname|unitnames|label|unitid|unitids|clusterid|cluid|id"
_RATE_FIELDS = "sr|fs|samplerate|samplingrate|samplingfrequency"


def add_finds(collector: Collector, finds: list[Find], hints: Hints, bad: Collection[str]) -> None:
    """Hand the collector these units. Those named in `bad` are noise."""
    check_counts(collector.path, units=sum(len(find.trains) for find in finds))
    leaves = [find.name.rpartition(".")[2] for find in finds]
    own_names = leaves if len(set(leaves)) == len(leaves) else [find.name for find in finds]
    all_names = set(own_names)
    for find, own_name in zip(finds, own_names, strict=True):
        period_s = _find_period_s(collector, find, hints)
        prefix = f"{own_name}/" if len(finds) > 1 else ""
        if find.columns:
            add_columns(collector, find, period_s, prefix)
            continue
        units = [unit_named(own_name, all_names)] if find.is_vector else _name_trains(find, prefix)
        labelled = _read_labels(collector, find, [unit.name in bad for unit in units])
        names = {unit.name for unit in units}
        has_plexon_names = any(map(is_plexon_unit, names))
        for row, (unit, train) in enumerate(zip(units, find.trains, strict=True)):
            # NeuroExplorer's lists of names have its events and waveforms among the units.
            is_copy = is_companion(unit.name) and unit.name.rpartition("_")[0] in names
            if is_copy or (has_plexon_names and is_event(unit.name)):
                collector.notes.append(f"{unit.name} is not a unit, and was left out.")
            else:
                _add_train(collector, labelled(row, unit), train, period_s)
        if find.is_vector:
            _doubt_pooling(collector, find)


def _read_labels(
    collector: Collector, find: Find, is_bad: list[bool]
) -> Callable[[int, Unit], Unit]:
    curation = Curation[int](collector)
    for name, value in {**find.around, **find.trains[0].fields}.items():
        first = value.items[0] if isinstance(value, Cells) and value.items else value
        if is_label_column(name) or isinstance(first, str):
            curation.add(name, dict(enumerate(_column(find, name))))
    curation.add("is_noise", {row: True for row, bad in enumerate(is_bad) if bad})
    return curation.settle()


def _doubt_pooling(collector: Collector, find: Find) -> None:
    """Warn of a vector beside the times that looks like their clusters, under a name not known."""
    size = find.trains[0].times.size
    for name, value in find.around.items():
        if not (isinstance(value, Numbers) and value.is_vector and value.size == size):
            continue
        if 1 < len(np.unique(value.values)) <= size // 10:
            collector.warnings.append(
                f"In {collector.path}, {find.name} was read as one unit. If {name} gives each "
                "spike's unit, name it clusters."
            )


def _find_period_s(collector: Collector, find: Find, hints: Hints) -> Fraction:
    """Seconds, unless a name says otherwise. Whole numbers are samples if the user gives a rate."""
    rates = scalars(find.around.get(field_named(find.around, _RATE_FIELDS) or ""))
    keys = [
        key for each in find.trains[:1] for key, own in each.fields.items() if own is each.times
    ]
    name, usual = ".".join([find.name, *keys]), "s"
    is_ts = rates and name.endswith(".ts")  # CellExplorer's name for sample numbers
    if re.search(r"(_ms|[a-z]M[sS]|_msec)$", name) or name == WAVE_CLUS:
        usual = "ms"
    elif is_ts or name.lower().endswith("samples") or hints.sample_rate_hz:
        arrays = (each.times.values for each in ([find.columns] if find.columns else find.trains))
        if all(np.array_equal(array, np.round(array), equal_nan=True) for array in arrays):
            usual = "samples"
    return hints.period_s(collector.path, usual, rates[0] if len(rates) == 1 else None)


def _column(find: Find, name: str | None) -> list[Any]:
    """A field's value for each train: from its own struct, or from an array beside the trains."""
    if name in find.trains[0].fields:
        own = (per_unit(train.fields.get(name or "")) for train in find.trains)
        return [each[0] if len(each) == 1 else "" for each in own]
    values = per_unit(find.around.get(name or ""))
    if find.is_vector:
        return values if len(values) == 1 else []
    places = [train.place or (1,) for train in find.trains]
    if any(len(place) != 1 or place[0] > len(values) for place in places):
        return []
    return [values[place[0] - 1] for place in places]


def _name_trains(find: Find, prefix: str) -> list[Unit]:
    """By a field that names them all, or else by their place: 4_10 is spikes{4}{10}."""
    fields: Struct = {**find.around, **find.trains[0].fields}
    for wanted in _NAME_FIELDS.split("|"):
        names = [*map(str, _column(find, field_named(fields, wanted)))]
        if len({*names} - {""}) == len(find.trains) and not any(map(is_label, names)):
            all_names = {prefix + name for name in names}
            units = [unit_named(prefix + name, all_names) for name in names]
            break
    else:
        places = [[*map(str, train.place or (1,))] for train in find.trains]
        units = [
            Unit(prefix + "_".join(each), prefix + "_".join(each[:-1] or each)) for each in places
        ]
    if channels := _column(find, field_named(fields, "maxwaveformch1")):  # CellExplorer's
        pairs = zip(units, channels, strict=True)
        units = [Unit(unit.name, f"{prefix}ch{channel}", unit.kind) for unit, channel in pairs]
    return units


def _add_train(collector: Collector, unit: Unit, train: Train, period_s: Fraction) -> None:
    values = unpadded(train.times.values)
    collector.add_train(unit, numbers_to_ns(collector.path, values, period_s))
    # A struct for each epoch says when that was. In some files it does so in another unit.
    if isinstance(span := train.fields.get("timerange"), Numbers) and span.size == 2:
        start, stop = span.values
        if 2 * np.sum((start <= values) & (values <= stop)) > len(values):
            start_ns, stop_ns = numbers_to_ns(collector.path, span.values, period_s)
            collector.coverage.observe(collector.index_of(unit), [(start_ns, stop_ns + 1)])
