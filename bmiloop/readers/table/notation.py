"""Works out whether a table's times have decimal points or decimal commas."""

from dataclasses import dataclass

import numpy as np

from bmiloop.readers.table.decimals import NOT_A_NUMBER, NUMBER, ONE_GROUP, parse_decimals
from bmiloop.readers.table.layout import Layout, shorten


@dataclass(frozen=True)
class Notation:
    mark: str
    whole_numbers: bool = False  # the other mark separates thousands, with no fraction after it


def find_notation(layout: Layout) -> Notation:
    """Go by the first time that can be read only one way, such as 0,5 or 1,234.5 or 1.234.567."""
    doubtful: tuple[int, str] | None = None
    any_unmarked = False
    for rows in layout.rows():
        times = rows.column(layout.time_column)
        _, with_point = parse_decimals(times, ".", layout.ns_digits)
        _, with_comma = parse_decimals(times, ",", layout.ns_digits)
        decisive = (with_point == NOT_A_NUMBER) != (with_comma == NOT_A_NUMBER)
        if decisive.any():
            row = int(decisive.argmax())
            mark = "," if with_point[row] == NOT_A_NUMBER else "."
            return Notation(mark, whole_numbers=mark not in times.cell(row))
        either_way = np.flatnonzero((with_point == ONE_GROUP) | (with_comma == ONE_GROUP))
        if doubtful is None and len(either_way):
            doubtful = rows.line[either_way[0]], times.cell(either_way[0])
        any_unmarked |= bool(np.any((with_point == NUMBER) & (with_comma == NUMBER)))

    if doubtful is None:
        return Notation(".")
    line, value = doubtful
    mark = "," if "," in value else "."
    if layout.separator == "," and mark == ".":
        return Notation(mark)  # where commas part the cells, points part the fractions
    if layout.separator != "," and layout.in_seconds and not any_unmarked:
        return Notation(mark)  # three decimals throughout: nobody times spikes in whole seconds
    raise layout.error(line, ambiguity(value))


def ambiguity(value: str) -> str:
    whole = value.replace(",", "").replace(".", "")
    return (
        f"the time {shorten(value)} is ambiguous: it could be {whole} or a decimal fraction. "
        "Save the times without thousands separators, with one kind of decimal mark and four "
        "or more decimals."
    )
