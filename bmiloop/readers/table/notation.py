"""Works out whether a table's times have decimal points or decimal commas."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.readers.table.cells import Bytes, Column
from bmiloop.readers.table.decimals import NOT_A_NUMBER, NUMBER, ONE_GROUP, parse_decimals
from bmiloop.readers.table.layout import Layout, shorten


@dataclass(frozen=True)
class Notation:
    mark: str
    whole_numbers: bool = False  # the other mark separates thousands, with no fraction after it

    def parse(self, column: Column, ns_digits: int) -> tuple[Int64s, Bytes]:
        values, kinds = parse_decimals(column, self.mark, ns_digits)
        if self.whole_numbers:
            kinds[kinds == ONE_GROUP] = NUMBER
        return values, kinds


def find_notation(
    layout: Layout,
    columns: Iterable[tuple[Column, Int64s]],
    *,
    in_seconds: bool,
    noun: str = "time",
) -> Notation:
    """Go by the first time that can be read only one way, such as 0,5 or 1,234.5 or 1.234.567.

    Each of `columns` comes with the lines that its cells are on.
    """
    doubtful: tuple[int, str] | None = None
    any_unmarked = False
    for times, lines in columns:
        _, with_point = parse_decimals(times, ".", 0)
        _, with_comma = parse_decimals(times, ",", 0)
        decisive = (with_point == NOT_A_NUMBER) != (with_comma == NOT_A_NUMBER)
        if decisive.any():
            row = int(decisive.argmax())
            mark = "," if with_point[row] == NOT_A_NUMBER else "."
            return Notation(mark, whole_numbers=mark not in times.cell(row))
        either_way = np.flatnonzero((with_point == ONE_GROUP) | (with_comma == ONE_GROUP))
        if doubtful is None and len(either_way):
            doubtful = lines[either_way[0]], times.cell(either_way[0])
        any_unmarked |= bool(np.any((with_point == NUMBER) & (with_comma == NUMBER)))

    if doubtful is None:
        return Notation(".")
    line, value = doubtful
    mark = "," if "," in value else "."
    if layout.separator == "," and mark == ".":
        return Notation(mark)  # where commas part the cells, points part the fractions
    if layout.separator != "," and in_seconds and not any_unmarked:
        return Notation(mark)  # three decimals throughout: these are milliseconds, not thousands
    raise layout.error(line, f"the {noun} {ambiguity(value)}")


def ambiguity(value: str) -> str:
    whole = value.replace(",", "").replace(".", "")
    return (
        f"{shorten(value)} is ambiguous: it could be {whole} or a decimal fraction. "
        "Save the numbers without thousands separators, with one kind of decimal mark and four "
        "or more decimals."
    )
