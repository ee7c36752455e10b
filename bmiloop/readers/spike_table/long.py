"""Tables with a row for each spike.

Each row is a spike, or is plainly something else (blank, a comment, the header again), or stops
the reading with a message. No row is skipped on a guess.
"""

import re

import numpy as np

from bmiloop.readers.collector import Collector
from bmiloop.readers.hints import Hints
from bmiloop.readers.limits import shorten
from bmiloop.readers.spike_table.exported import read_exported
from bmiloop.readers.spike_table.time_column import TimeColumn
from bmiloop.readers.spike_table.unit_column import UNIT_NAMES, UnitColumn
from bmiloop.readers.table.cells import split_line
from bmiloop.readers.table.decimals import NUMBER
from bmiloop.readers.table.distinct import distinct_rows
from bmiloop.readers.table.layout import NS_DIGITS, Layout, find_layout
from bmiloop.readers.table.read_ahead import read_ahead
from bmiloop.readers.table.source import Source
from bmiloop.readers.trial_mix import TrialMix, names_trials

_TIME = re.compile(rf"(?:spike_?)?(?:times?|timestamps?|t)(?:_(?:in_)?({'|'.join(NS_DIGITS)}))?")
_SAMPLE = re.compile(r"(spike_|time_)?samples?(_index|_numbers?)?")


def find_header(source: Source, hints: Hints) -> Layout | None:
    """The layout of a table with a column of units, and one of times whose unit is known."""
    return find_layout(
        source,
        lambda names: bool(_time_units(names, hints)) and not set(UNIT_NAMES).isdisjoint(names),
    )


def read(layout: Layout, hints: Hints) -> Collector:
    """Hand the table's spikes to a new collector."""
    time_units = _time_units(layout.names, hints)
    time_index = layout.require_one(list(time_units))
    all_times = ((rows.column(time_index), rows.line) for rows in layout.rows())
    time_column = TimeColumn(layout, time_units[time_index], hints, all_times)
    collector = Collector(layout.path, time_column.advice, "line")
    unit_column = UnitColumn(layout, time_index, collector)
    mixes = {
        i: TrialMix(layout.path, name) for i, name in enumerate(layout.names) if names_trials(name)
    }
    parsed = ((rows, *time_column.parse(rows.column(time_index))) for rows in layout.rows())
    for rows, time_ns, kind in read_ahead(parsed):
        aligned = layout.aligned(rows)
        is_spike = aligned & (kind == NUMBER)

        for row in np.flatnonzero(~is_spike).tolist():
            cells = rows.cells(row)
            time = cells[time_index] if time_index < len(cells) else ""
            if layout.is_skippable(cells):
                continue
            if not aligned[row]:
                problem = layout.misaligned(cells)
            elif time:
                problem = time_column.problem(time, kind[row])
            else:
                text = shorten(layout.separator.join(cells))
                problem = f"{text} has no time. Add it, or remove the row."
            raise layout.error(rows.line[row], problem)

        if is_spike.any():
            spikes = rows
            if not is_spike.all():
                time_ns, spikes = time_ns[is_spike], rows.select(is_spike)
            unit = unit_column.units(spikes)
            for index, mix in mixes.items():
                mix.add(distinct_rows([spikes.column(index)])[1], time_ns)
            collector.extend_span(time_ns, spikes.line)
            collector.add(time_ns, unit)
    for mix in mixes.values():
        mix.check()
    collector.warnings += _title_warnings(layout, unit_column.index, time_index)
    read_exported(collector, unit_column.finish())
    return collector


def _time_units(names: tuple[str, ...], hints: Hints) -> dict[int, str]:
    """The columns that give times, with the unit of each. Those that name a unit come first."""
    times = {
        index: found[1] for index, name in enumerate(names) if (found := _TIME.fullmatch(name))
    }
    plain = {
        index: unit for index, unit in times.items() if unit and names[index].startswith("time_")
    }
    samples = {index: "samples" for index, name in enumerate(names) if _SAMPLE.fullmatch(name)}
    return (
        plain
        or {index: unit for index, unit in times.items() if unit}
        or (dict.fromkeys(times, hints.time_unit) if hints.time_unit else {})
        or (samples if not times else {})
    )


def _title_warnings(layout: Layout, unit_index: int, time_index: int) -> list[str]:
    """Warn of a spike above the header. Sorting a sheet can move its header down among them."""
    for line, title in enumerate(layout.titles, 1):
        cells = split_line(title, layout.separator)
        is_full = len(cells) > max(unit_index, time_index)
        if is_full and re.fullmatch(r"-?\d+([.,]\d+)?", cells[time_index]):
            return [
                f"{layout.path}, line {line}: {shorten(title)} is above the header, and was not "
                "read. If it is a spike, move the header to the top."
            ]
    return []
