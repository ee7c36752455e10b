"""Spike tables: delimited text with a row for each spike, as spreadsheets and scripts save it.

A row is a spike, or is plainly something else (blank, a comment, the header again), or stops the
reading with a message. None is passed over on a guess.
"""

import re
from pathlib import Path

import numpy as np

from bmiloop.readers.collector import Collector
from bmiloop.readers.recording import Recording
from bmiloop.readers.table.cells import split_line
from bmiloop.readers.table.decimals import NUMBER, ONE_GROUP, TOO_LARGE, parse_decimals
from bmiloop.readers.table.labels import SPREADSHEET_ERROR, Labels
from bmiloop.readers.table.layout import Layout, find_layout, shorten
from bmiloop.readers.table.notation import Notation, ambiguity, find_notation

__all__ = ["read_table"]


def read_table(path: Path) -> Recording:
    layout = find_layout(path)
    notation = find_notation(layout)
    collector = Collector(path, place_name="line", span_advice=_span_advice(layout))
    labels = Labels(layout, collector)
    for rows in layout.rows():
        times = rows.column(layout.time_column)
        time_ns, kind = parse_decimals(times, notation.mark, layout.ns_digits)
        if notation.whole_numbers:
            kind[kind == ONE_GROUP] = NUMBER
        aligned = rows.width <= layout.width
        if layout.separator == " ":  # an empty cell leaves no trace, and moves those after it
            aligned &= rows.width == layout.width
        is_spike = aligned & (kind == NUMBER)

        for row in np.flatnonzero(~is_spike).tolist():
            cells = rows.cells(row)
            if _is_comment(cells) or layout.is_heading(cells):
                continue
            if aligned[row]:
                problem = _bad_time(layout, notation, cells, times.cell(row), kind[row])
            else:
                problem = _bad_width(layout, cells)
            raise layout.error(rows.line[row], problem)

        if is_spike.any():
            time_ns, line = time_ns[is_spike], rows.line[is_spike]
            unit = labels.units(rows.column(layout.unit_column).select(is_spike), line)
            collector.cover(time_ns, line)
            collector.add(time_ns, unit)
    labels.restore_whole_numbers()
    return collector.finish("spike table", warnings=_title_warnings(layout) + labels.warnings())


def _title_warnings(layout: Layout) -> list[str]:
    """Sorting a sheet can move its header down among the spikes."""
    for line, title in enumerate(layout.titles, 1):
        cells = split_line(title, layout.separator)
        is_full = len(cells) > max(layout.unit_column, layout.time_column)
        if is_full and re.fullmatch(r"-?\d+([.,]\d+)?", cells[layout.time_column]):
            return [
                f"{layout.path}, line {line}: {shorten(title)} is above the header, and was not "
                "read. If it is a spike, move the header to the top."
            ]
    return []


def _is_comment(cells: list[str]) -> bool:
    # A spreadsheet also writes hashes for an error, and for a number too wide for its column.
    first = cells[0]
    lost_value = SPREADSHEET_ERROR.fullmatch(first) or (len(cells) > 1 and not first.strip("#"))
    return first.startswith("#") and not lost_value


def _bad_width(layout: Layout, cells: list[str]) -> str:
    return (
        f"{shorten(layout.separator.join(cells))} does not have the header's {layout.width} "
        f"cells, but {len(cells)}. Name every column, and put quotes around any value that "
        f"holds {layout.separator!r}, such as a time with a decimal or thousands separator."
    )


def _bad_time(layout: Layout, notation: Notation, cells: list[str], value: str, kind: int) -> str:
    if kind == ONE_GROUP:
        return ambiguity(value)
    if kind == TOO_LARGE:
        return f"the time {shorten(value)} is too large for any clock. {_span_advice(layout)}"
    if not value:
        return f"{shorten(layout.separator.join(cells))} has no time. Add it, or remove the row."
    return (
        f"the time {shorten(value)} is not a number such as 12{notation.mark}5, written as the "
        "other times are. Correct it, or remove the row."
    )


def _span_advice(layout: Layout) -> str:
    if layout.in_seconds:
        return (
            "If the times are milliseconds, name the column time_ms; "
            "if they are sample numbers, divide them by the sampling rate."
        )
    return "If the times are microseconds or sample numbers, convert them to milliseconds."
