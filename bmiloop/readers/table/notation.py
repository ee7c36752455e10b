"""Works out whether a table's times have decimal points or decimal commas."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.readers.limits import shorten
from bmiloop.readers.table.cells import Bytes, Column
from bmiloop.readers.table.decimals import NOT_A_NUMBER, NUMBER, ONE_GROUP, parse_decimals
from bmiloop.readers.table.layout import Layout


@dataclass(frozen=True)
class Notation:
    """How a column writes its numbers."""

    mark: str  # the decimal mark
    whole_numbers: bool = False  # they are written as 1,234,567, so 1,234 is not ambiguous

    def parse(self, column: Column, ns_digits: int) -> tuple[Int64s, Bytes]:
        """As `parse_decimals`, in this notation."""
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
    """Find the decimal mark from the first value that can be read only one way.

    0,5 and 1,234.5 and 1.234.567 are such values. Each of `columns` comes with the lines that its
    cells are on, and `noun` is what an error calls a value.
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
        return Notation(mark)  # a file that separates cells by commas has decimal points
    if layout.separator != "," and in_seconds and not any_unmarked:
        # Seconds that all have three digits after the mark were written to the millisecond.
        return Notation(mark)
    raise layout.error(line, f"the {noun} {ambiguity(value)}")


def ambiguity(value: str) -> str:
    """Say why a value such as 1,234 cannot be read, and how to mend it."""
    whole = value.replace(",", "").replace(".", "")
    return (
        f"{shorten(value)} is ambiguous: it could be {whole} or a decimal fraction. "
        "Save the numbers without thousands separators, with one kind of decimal mark and four "
        "or more decimals."
    )
