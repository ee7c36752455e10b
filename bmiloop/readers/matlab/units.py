"""From what was found in a MATLAB file to named units, with their kinds and spikes."""

import re
from collections.abc import Collection
from fractions import Fraction
from typing import Any

import numpy as np

from bmiloop.readers.collector import BLOCK_SPIKES, Collector
from bmiloop.readers.curation import Curation, is_label, is_label_column
from bmiloop.readers.hints import Hints
from bmiloop.readers.limits import check_counts
from bmiloop.readers.matlab.search import Find, Struct, Train, field_named
from bmiloop.readers.matlab.values import Numbers, Value, scalars
from bmiloop.readers.names import is_numbered_by_channel, unit_named
from bmiloop.readers.npy import whole_numbers
from bmiloop.readers.times import to_ns
from bmiloop.units import MAX_UNITS, Unit

_NAME_FIELDS = [
    "uid",
    "name",
    "names",
    "unitname",
    "unitnames",
    "label",
    "unitid",
    "unitids",
    "clusterid",
    "cluid",
    "id",
]
_RATE_FIELDS = ["sr", "fs", "samplerate", "samplingrate", "samplingfrequency"]
_WAVE_CLUS = "cluster_class"  # its times are milliseconds, and its class 0 is unsorted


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
            _add_columns(collector, find, period_s, prefix)
            continue
        units = [unit_named(own_name, all_names)] if find.is_vector else _name_trains(find, prefix)
        curation = Curation[int](collector)
        for name in filter(is_label_column, {*find.around, *find.trains[0].fields}):
            curation.add(
                name,
                dict(
                    enumerate(_column(find, name) if len(finds) == 1 or not find.is_vector else [])
                ),
            )
        curation.add("is_noise", {row: True for row, unit in enumerate(units) if unit.name in bad})
        for unit, train in zip(
            map(curation.settle(), range(len(units)), units), find.trains, strict=True
        ):
            _add_train(collector, unit, train, period_s)


def _find_period_s(collector: Collector, find: Find, hints: Hints) -> Fraction:
    """Seconds, unless a name says otherwise. Whole numbers are samples if the user gives a rate."""
    rates = scalars(find.around.get(field_named(find.around, _RATE_FIELDS) or ""))
    fields = [
        key for train in find.trains[:1] for key, own in train.fields.items() if own is train.times
    ]
    name, usual = ".".join([find.name, *fields]), "s"
    if re.search(r"(_ms|[a-z]Ms|_msec)$", name) or name == _WAVE_CLUS:
        usual = "ms"
    elif (
        name.lower().endswith("samples") or hints.sample_rate_hz or (rates and name.endswith(".ts"))
    ):
        arrays = [
            each.values for each in find.columns[:1] or [train.times for train in find.trains]
        ]
        if all(np.array_equal(array, np.round(array), equal_nan=True) for array in arrays):
            usual = "samples"
    return hints.period_s(collector.path, usual, rates[0] if len(rates) == 1 else None)


def _column(find: Find, name: str | None) -> list[Any]:
    """A field's value for each train: from its own struct, or from an array beside the trains."""
    if name in find.trains[0].fields:
        own = (_few(train.fields.get(name or "")) for train in find.trains)
        return [each[0] if len(each) == 1 else "" for each in own]
    values = _few(find.around.get(name or ""))
    if find.is_vector:
        return values if len(values) == 1 else []
    places = [train.place or (1,) for train in find.trains]
    if any(len(place) != 1 or place[0] > len(values) for place in places):
        return []
    return [values[place[0] - 1] for place in places]


def _few(value: Value) -> list[Any]:
    return [] if isinstance(value, Numbers) and value.size > MAX_UNITS else scalars(value)


def _name_trains(find: Find, prefix: str) -> list[Unit]:
    """By a field that names them all, or else by their place: 4_10 is spikes{4}{10}."""
    fields: Struct = {**find.around, **find.trains[0].fields}
    for wanted in _NAME_FIELDS:
        names = [*map(str, _column(find, field_named(fields, [wanted])))]
        if len({*names} - {""}) == len(find.trains) and not any(map(is_label, names)):
            all_names = {prefix + name for name in names}
            units = [unit_named(prefix + name, all_names) for name in names]
            break
    else:
        places = [[*map(str, train.place or (1,))] for train in find.trains]
        units = [
            Unit(prefix + "_".join(each), prefix + "_".join(each[:-1] or each)) for each in places
        ]
    if channels := _column(find, field_named(fields, ["maxwaveformch1"])):  # CellExplorer's
        pairs = zip(units, channels, strict=True)
        units = [Unit(unit.name, f"{prefix}ch{channel}", unit.kind) for unit, channel in pairs]
    return units


def _add_train(collector: Collector, unit: Unit, train: Train, period_s: Fraction) -> None:
    values = train.times.values
    time_ns = to_ns(collector.path, values[~np.isnan(values)], period_s)
    collector.add_train(unit, time_ns)
    # A struct for each epoch says when that was. In some files it does so in another unit.
    if isinstance(span := train.fields.get("timerange"), Numbers) and span.size == 2:
        start, stop = span.values
        if np.all((start <= values) & (values <= stop)):
            start_ns, stop_ns = to_ns(collector.path, span.values, period_s)
            collector.coverage.observe(collector.index_of(unit), [(start_ns, stop_ns + 1)])


def _add_columns(collector: Collector, find: Find, period_s: Fraction, prefix: str) -> None:
    path = collector.path
    times = find.columns[0].values
    advice = f"In {find.name}, give each spike the number of its unit."
    keys, *channels = (
        whole_numbers(path, c.values, advice).astype(np.int64) for c in find.columns[1:]
    )
    curation = Curation[int](collector)
    if ids := _few(find.around.get(field_named(find.around, ["cids", "clusterids"]) or "")):
        for name in filter(is_label_column, find.around):
            curation.add(name, dict(zip(ids, _few(find.around[name]), strict=False)))
    labelled = curation.settle()
    by_channel = False
    if channels and 0 <= keys.min() <= keys.max() < MAX_UNITS:
        pairs = [
            divmod(key, MAX_UNITS) for key in np.unique(channels[0] * MAX_UNITS + keys).tolist()
        ]
        if by_channel := is_numbered_by_channel(pairs):
            keys = channels[0] * MAX_UNITS + keys

    def unit_of(key: int) -> Unit:
        if by_channel:
            return Unit.named(prefix + Unit.on_channel(*divmod(key, MAX_UNITS)).name)
        is_unsorted = find.name == _WAVE_CLUS and key == 0
        name = f"{prefix}{key}"
        return labelled(key, Unit(name, name, "unsorted" if is_unsorted else "sorted"))

    for first in range(0, len(times), BLOCK_SPIKES):
        block = slice(first, first + BLOCK_SPIKES)
        time_ns = to_ns(path, times[block], period_s)
        collector.add_clusters(time_ns, keys[block], unit_of, first_place=first + 1)
