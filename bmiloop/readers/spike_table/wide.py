"""Tables with a column for each unit, as NeuroExplorer and Offline Sorter export them.

Nothing but their shape marks them: under a row of names, columns of rising times.
"""

import re
from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.readers.collector import Collector
from bmiloop.readers.hints import Hints
from bmiloop.readers.limits import name_problem, shorten
from bmiloop.readers.names import is_companion, is_event, is_plexon_unit, unit_named
from bmiloop.readers.spike_table.time_column import TimeColumn
from bmiloop.readers.table.cells import Column, Rows, begins_with, split_line
from bmiloop.readers.table.decimals import NUMBER
from bmiloop.readers.table.labels import MISSING, plain_label
from bmiloop.readers.table.layout import (
    NS_DIGITS,
    Layout,
    first_lines,
    header_cells,
    layout_at,
    plain_name,
    separators,
)
from bmiloop.readers.table.source import Source
from bmiloop.units import list_names

_NUMBER = re.compile(r"[-+]?[\d.,' ]*\d[.,]?([eE][-+]?\d+)?")
# A column with such a name belongs to a table of spikes by row, of trials or of behaviour.
_NO_UNIT = re.compile(
    r"(spike_?)?(unit|cluster|neuron|cell|channel|time|timestamp|sample|t|id|spike)s?"
    rf"(_(id|name|index|number|{'|'.join(NS_DIGITS)}))?"
)
_NO_NAME = re.compile(r"[-+]?\d[\d.,eE+-]*|[(\[]?m?s[)\]]?")  # a time, or a unit of time
_FEWEST_ROWS = 5
_TIME_UNIT = re.compile(r"(.+?)[ _]*(?:[(\[](s|ms|us)[)\]]|_(ms))")


def find_header(source: Source) -> Layout | None:
    """The layout, if the lines below some line are all numbers, and it names them as units."""
    lines = first_lines(source)
    filled = [index for index, line in enumerate(lines) if line.strip(',;\t "')]
    for separator in separators(lines):
        rows = {index: split_line(lines[index], separator) for index in filled}
        numeric = [index for index in filled if _are_numbers(rows[index], separator)]
        if not numeric:
            continue
        # A line with a number in it is no header, even if another of its cells is spoiled.
        above = [
            index
            for index in filled
            if index < numeric[0] and not any(map(_NO_NAME.fullmatch, rows[index]))
        ]
        # Units that are numbered make a header of whole numbers, above times that are not.
        is_numbered = (
            all(cell.isdecimal() for cell in rows[numeric[0]] if cell) and len(numeric) > 1
        )
        if is_numbered and (not above or len(rows[above[-1]]) < len(rows[numeric[0]])):
            has_fractions = not all(cell.isdecimal() for cell in rows[numeric[1]][1:])
            if has_fractions:
                above, numeric = [numeric[0]], numeric[1:]
        if above and numeric:
            names = header_cells(lines[above[-1]], separator)
            # The last of these lines may be cut off.
            if _has_units(names, [rows[index] for index in numeric[:-1] or numeric]):
                return layout_at(source, lines, above[-1], separator)
    return None


def read(layout: Layout, hints: Hints) -> Collector:
    """Hand the table's spikes to a new collector."""
    header_line = len(layout.titles) + 1
    cells = header_cells(first_lines(layout.source)[header_line - 1], layout.separator)
    names, time_units = zip(*map(_split_name, cells), strict=True)
    wanted = [name for name in names if name and not (is_event(name) or is_companion(name))]
    all_names = set(wanted)
    units_of_time = {
        unit for name, unit in zip(names, time_units, strict=True) if name in all_names
    }
    if len(units_of_time) > 1:
        raise layout.error(
            header_line, "the columns have different units of time. Use one for all."
        )
    all_times = ((column, line) for column, _, line in _cells(layout, names, wanted))
    time_column = TimeColumn(layout, units_of_time.pop(), hints, all_times)
    collector = Collector(layout.path, time_column.advice, "line")
    index_of = np.full(len(names), -1, np.int32)
    for number, name in enumerate(names):
        if name in all_names:
            if problem := name_problem(name):
                raise layout.error(header_line, problem)
            index_of[number] = collector.index_of(unit_named(name, all_names))
    if len(all_names) < len(wanted):
        raise layout.error(header_line, "two columns have one name. Give each unit its own.")

    latest_ns = np.full(len(names), np.iinfo(np.int64).min)
    for column, place, line in _cells(layout, names, wanted):
        time_ns, kind = time_column.parse(column)
        for row in np.flatnonzero(kind != NUMBER).tolist():
            if column.cell(row).casefold() not in MISSING:
                raise layout.error(line[row], time_column.problem(column.cell(row), kind[row]))
        order = np.flatnonzero(kind == NUMBER)
        order = order[np.argsort(place[order], kind="stable")]
        time_ns, place, line = time_ns[order], place[order], line[order]
        if not len(order):
            continue
        is_first = np.diff(place, prepend=-1) != 0
        previous_ns = np.where(is_first, latest_ns[place], np.roll(time_ns, 1))
        latest_ns[place] = time_ns
        # MATLAB fills up a short column with zeros.
        is_padding = (time_ns == 0) & (previous_ns >= 0)
        if len(falls := np.flatnonzero((time_ns < previous_ns) & ~is_padding)):
            raise layout.error(
                line[falls[0]],
                f"the time in the column {shorten(names[place[falls[0]]])} goes back. With a "
                "column for each unit, times must rise, on one clock. With a row for each spike, "
                "name the columns unit and time_s.",
            )
        if not is_padding.all():
            collector.extend_span(time_ns[~is_padding], line[~is_padding])
            collector.add(time_ns[~is_padding], index_of[place[~is_padding]])
    collector.notes.append("Each column was read as the times of one unit.")
    if unused := set(names) - all_names - {""}:
        collector.notes.append(f"These are not units, and were left out: {list_names(unused, 10)}.")
    return collector


def _are_numbers(cells: list[str], separator: str) -> bool:
    known = [cell for cell in cells if cell.casefold() not in MISSING]
    is_unsplit = separator != " " and any(re.search(r"[.,]\d+ ", cell) for cell in known)
    return bool(known) and not is_unsplit and all(_NUMBER.fullmatch(cell[:100]) for cell in known)


def _has_units(names: list[str], rows: list[list[str]]) -> bool:
    """Whether these are units' names above their times, and not some other table of numbers."""
    if max(map(len, rows)) > len(names) or any(re.search(r"[,;\t|]", name) for name in names):
        return False  # the separator is another
    if all(_NUMBER.fullmatch(name[:100]) and not name.isdecimal() for name in names):
        return False
    if any(map(is_plexon_unit, names)):
        return True
    if any(_NO_UNIT.fullmatch(plain_name(name)) for name in names) or is_event(names[0]):
        return False
    columns = [
        [cell for cell in cells if cell.casefold() not in MISSING]
        for name, *cells in zip_longest(names, *rows, fillvalue="")
        if name and not (is_event(name) or is_companion(name))
    ]
    # Whole numbers beside fractions are the units of a row for each spike, under other names.
    are_whole = {all(map(str.isdecimal, cells)) for cells in columns if len(cells) > 2}
    return len(are_whole) == 1 and (len(rows) >= _FEWEST_ROWS or len({*map(len, columns)}) > 1)


def _split_name(cell: str) -> tuple[str, str]:
    """A unit's name and its unit of time: 'a (ms)' gives 'a' and 'ms'."""
    if found := _TIME_UNIT.fullmatch(cell):
        return plain_label(found[1]), found[2] or found[3]
    return plain_label(cell), "s"


def _cells(
    layout: Layout, names: tuple[str, ...], wanted: list[str]
) -> Iterator[tuple[Column, Int64s, Int64s]]:
    """The filled cells of the wanted columns, many at a time, with each one's column and line."""
    is_wanted = np.isin(names, wanted)
    for rows in layout.rows():
        rows = _spike_rows(layout, rows)
        row = np.repeat(np.arange(len(rows.width)), rows.width)
        place = np.arange(len(row)) - (np.cumsum(rows.width) - rows.width)[row]
        cell = rows.first_cell[row] + place
        column = Column(rows.text, rows.edges[cell], rows.edges[cell + 1])
        kept = is_wanted[place] & (column.stop > column.start)
        yield column.select(kept), place[kept], rows.line[row[kept]]


def _spike_rows(layout: Layout, rows: Rows) -> Rows:
    keep = layout.aligned(rows) & (rows.width <= len(layout.names))
    for row in np.flatnonzero(~keep | begins_with(rows.column(0), b"#")).tolist():
        if layout.is_skippable(cells := rows.cells(row)):
            keep[row] = False
        elif not keep[row]:
            raise layout.error(rows.line[row], layout.misaligned(cells))
    return rows.select(keep)
