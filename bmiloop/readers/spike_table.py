"""Spike tables: delimited text with a row for each spike, as spreadsheets and scripts save it.

Each row is a spike, or is plainly something else (blank, a comment, the header again), or stops
the reading with a message. No row is skipped on a guess.
"""

import re
from pathlib import Path

import numpy as np

from bmiloop.readers.collector import Collector
from bmiloop.readers.recording import Recording
from bmiloop.readers.table.cells import split_line
from bmiloop.readers.table.decimals import NUMBER, ONE_GROUP, TOO_LARGE
from bmiloop.readers.table.layout import NS_DIGITS, SECONDS, Layout, find_layout, shorten
from bmiloop.readers.table.notation import Notation, ambiguity, find_notation
from bmiloop.readers.unit_column import UnitColumn

_TIMES = {f"time_{unit}": digits for unit, digits in NS_DIGITS.items()}
_WANTED = "name one column unit, and another time_s (for seconds) or time_ms (for milliseconds)"


def read_table(path: Path) -> Recording:
    """Read a table with the columns unit and time_s (or time_ms), a piece at a time."""
    layout = find_layout(path, _is_header, _WANTED)
    names = list(enumerate(layout.names))
    unit_index = layout.require_one([column for column, name in names if name == "unit"])
    time_index = layout.require_one([column for column, name in names if name in _TIMES])
    ns_digits = _TIMES[layout.names[time_index]]
    in_seconds = ns_digits == SECONDS
    all_times = ((rows.column(time_index), rows.line) for rows in layout.rows())
    notation = find_notation(layout, all_times, in_seconds=in_seconds)
    advice = _span_advice(in_seconds)
    collector = Collector(path, place_name="line", span_advice=advice)
    unit_column = UnitColumn(layout, collector)
    for rows in layout.rows():
        times = rows.column(time_index)
        time_ns, kind = notation.parse(times, ns_digits)
        aligned = layout.aligned(rows)
        is_spike = aligned & (kind == NUMBER)

        for row in np.flatnonzero(~is_spike).tolist():
            cells = rows.cells(row)
            if layout.is_skippable(cells):
                continue
            if not aligned[row]:
                problem = layout.misaligned(cells)
            elif kind[row] == TOO_LARGE:
                problem = (
                    f"the time {shorten(times.cell(row))} is too large for any clock. {advice}"
                )
            else:
                problem = _bad_time(layout, notation, cells, times.cell(row), kind[row])
            raise layout.error(rows.line[row], problem)

        if is_spike.any():
            time_ns, line = time_ns[is_spike], rows.line[is_spike]
            unit = unit_column.units(rows.column(unit_index).select(is_spike), line)
            collector.extend_span(time_ns, line)
            collector.add(time_ns, unit)
    unit_column.restore_whole_numbers()
    warnings = _title_warnings(layout, unit_index, time_index) + unit_column.warnings()
    return collector.finish("spike table", warnings=warnings)


def _is_header(names: tuple[str, ...]) -> bool:
    return "unit" in names and not _TIMES.keys().isdisjoint(names)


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


def _bad_time(layout: Layout, notation: Notation, cells: list[str], value: str, kind: int) -> str:
    if kind == ONE_GROUP:
        return f"the time {ambiguity(value)}"
    if not value:
        return f"{shorten(layout.separator.join(cells))} has no time. Add it, or remove the row."
    return (
        f"the time {shorten(value)} is not a number such as 12{notation.mark}5, written as the "
        "other times are. Correct it, or remove the row."
    )


def _span_advice(in_seconds: bool) -> str:
    if in_seconds:
        return (
            "If the times are milliseconds, name the column time_ms; "
            "if they are sample numbers, divide them by the sampling rate."
        )
    return "If the times are microseconds or sample numbers, convert them to milliseconds."
