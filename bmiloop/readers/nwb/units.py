"""NWB's tables of units: their names, kinds, spikes, and the intervals in which they were seen."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from typing import Any

import h5py
import numpy as np

from bmiloop.clock import MAX_TIME_NS, NS_PER_S
from bmiloop.errors import InputError
from bmiloop.readers.collector import BLOCK_SPIKES, Collector
from bmiloop.readers.curation import Curation, is_label_column
from bmiloop.readers.damage import damaged
from bmiloop.readers.hints import Hints
from bmiloop.readers.limits import check_counts
from bmiloop.readers.nwb.columns import FORMAT, is_plain, read_texts, read_whole, row_edges
from bmiloop.readers.slices import spike_slices
from bmiloop.readers.times import numbers_to_ns, seconds_to_ns
from bmiloop.units import Unit, list_names


def find_tables(collector: Collector, file: Any, hints: Hints) -> dict[str, Any]:
    """The tables to read, by name: the main one, or else all that processing modules hold."""
    path = collector.path
    groups = [
        file.get("units"),
        *_groups(file.get("processing"), 3),
        *_groups(file.get("analysis"), 3),
    ]
    tables = {
        group.name[1:]: group
        for group in groups
        if isinstance(group, h5py.Group)
        and "spike_times_index" in group
        and len(group["spike_times"])
    }
    if not tables:
        raise InputError(f"{path} has no units table with spike times. Sort its spikes first.")
    names = hints.selected(path, "table", tables) if len(tables) > 1 else list(tables)
    if hints.select is None and len(tables) > 1:
        names = ["units"] if "units" in tables else names
        collector.warnings.append(
            f"{path} has units in {list_names(tables, 10)}. Those in {list_names(names, 10)} were "
            "read. Choose with --select NAME."
        )
    elif names != ["units"]:
        collector.notes.append(f"The units are those in {list_names(names, 10)}.")
    chosen = {name: tables[name] for name in names}
    check_counts(
        path,
        units=sum(len(table["id"]) for table in chosen.values()),
        spikes=sum(len(table["spike_times"]) for table in chosen.values()),
        gaps=sum(len(table.get("obs_intervals", ())) for table in chosen.values()),
    )
    return chosen


def read_units(collector: Collector, table: Any, prefix: str) -> list[Unit]:
    """Each row's unit. `prefix` keeps the names of several tables apart."""
    path = collector.path
    rows = range(len(table["id"]))
    given = (read_texts(path, table[name]) for name in ("unit_name", "id") if is_plain(table, name))
    if (names := next((each for each in given if len({*each} - {""}) == len(rows)), None)) is None:
        names = [*map(str, rows)]
        collector.warnings.append(
            f"{path} has several units with one id, as from two probes. So they are named by "
            "their row, counted from 0."
        )
    units = [Unit.named(prefix + name) for name in names]
    if is_plain(table, "electrode_name"):
        pairs = zip(units, read_texts(path, table["electrode_name"]), strict=True)
        units = [
            Unit(unit.name, prefix + name if name else unit.electrode, unit.kind)
            for unit, name in pairs
        ]
    curation = Curation[int](collector)
    for name in table:
        if is_plain(table, name) and (is_label_column(name) or table[name].dtype.kind in "OS"):
            curation.add(name, dict(enumerate(read_texts(path, table[name]))))
        elif is_label_column(name) and f"{name}_index" in table:  # a list of labels for each unit
            texts, edges = read_texts(path, table[name]), row_edges(path, table, name)
            curation.add(
                name, {n: " ".join(texts[slice(*at)]) for n, at in enumerate(pairwise(edges))}
            )
    return [*map(curation.settle(), rows, units)]


def add_spikes(
    collector: Collector, table: Any, units: list[Unit], period_s: Fraction, origin_ns: int
) -> None:
    """Hand the collector a table's spikes, less any NaN with which its rows were padded."""
    path, times = collector.path, table["spike_times"]
    edges = row_edges(path, table, "spike_times")
    indices = np.array([collector.index_of(unit) for unit in units], np.int32)
    padded: set[int] = set()
    for block in spike_slices(len(times)):
        values = times[block].reshape(-1)
        place = block.start + np.arange(len(values))
        row = np.searchsorted(edges, place, side="right") - 1
        if (is_blank := np.isnan(values)).any():
            padded.update(row[is_blank].tolist())
            values, place, row = values[~is_blank], place[~is_blank], row[~is_blank]
        if len(values):
            time_ns = numbers_to_ns(path, values, period_s) + origin_ns
            collector.extend_span(time_ns, place + 1)
            collector.add(time_ns, indices[row])
    if padded:
        names = list_names((units[row].name for row in padded), 5)
        collector.warnings.append(
            f"In {path}, NaN was left out of the spike times of unit {names}."
        )


def add_observed(
    collector: Collector, table: Any, units: list[Unit], period_s: Fraction, origin_ns: int
) -> None:
    """Tell the collector when each unit was observed. One with no interval was so throughout."""
    if not len(table.get("obs_intervals", ())):
        return
    path = collector.path
    edges = row_edges(path, table, "obs_intervals")
    seconds = read_whole(path, table["obs_intervals"]).astype(float)
    if seconds.shape[1:] != (2,) or np.any(seconds[:, 1] < seconds[:, 0]):
        raise damaged(path, FORMAT, "its obs_intervals are not pairs of a start and a later stop")
    if period_s != 1:  # the intervals may be in seconds, or in the same wrong unit as the spikes
        late_spike = np.nanmax(table["spike_times"][-BLOCK_SPIKES:])
        if seconds[np.isfinite(seconds)].max(initial=0) > late_spike / 2:
            seconds *= float(period_s)
    # An end that is not known may be written as NaN or as infinity.
    is_known, far_s = np.isfinite(seconds), MAX_TIME_NS // NS_PER_S
    spans_ns = seconds_to_ns(path, np.where(is_known, seconds, [-far_s, far_s])) + origin_ns
    collector.cover(int(spans_ns.min()), int(spans_ns.max()))
    for unit, (start, stop) in zip(units, pairwise(edges.tolist()), strict=True):
        if stop > start:
            collector.coverage.observe(collector.index_of(unit), spans_ns[start:stop])


def _groups(parent: Any, depth: int) -> Iterator[Any]:
    if isinstance(parent, h5py.Group) and depth:
        for child in map(parent.get, parent):
            yield child
            yield from _groups(child, depth - 1)
