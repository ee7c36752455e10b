"""A spike table's times, in whichever unit its header or the user gives."""

from collections.abc import Iterable

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.readers.hints import Hints
from bmiloop.readers.limits import shorten
from bmiloop.readers.table.cells import Bytes, Column
from bmiloop.readers.table.decimals import NUMBER, ONE_GROUP, TOO_LARGE
from bmiloop.readers.table.layout import NS_DIGITS, SECONDS, Layout
from bmiloop.readers.table.notation import ambiguity, find_notation
from bmiloop.readers.times import samples_to_ns


class TimeColumn:
    """Turns cells into nanoseconds. `unit` is a key of NS_DIGITS, or 'samples'."""

    def __init__(
        self, layout: Layout, unit: str, hints: Hints, cells: Iterable[tuple[Column, Int64s]]
    ) -> None:
        self._path, unit = layout.path, hints.time_unit or unit
        self._ns_digits = NS_DIGITS.get(unit, 0)
        self._period_s = None if unit in NS_DIGITS else hints.period_s(layout.path, unit)
        self._notation = find_notation(layout, cells, in_seconds=self._ns_digits == SECONDS)

    @property
    def advice(self) -> str:
        """What to do if the times seem to be in the wrong unit."""
        if self._ns_digits == SECONDS:
            return (
                "If the times are milliseconds, name the column time_ms or give --time-unit ms; "
                "if they are sample numbers, give --time-unit samples and --sample-rate HZ."
            )
        return "Check the unit of the times: --time-unit takes s, ms, us or samples."

    def parse(self, cells: Column) -> tuple[Int64s, Bytes]:
        """Each cell's time, and what kind of cell it is, as from `parse_decimals`."""
        values, kinds = self._notation.parse(cells, self._ns_digits)
        if self._period_s:
            values = samples_to_ns(self._path, np.where(kinds == NUMBER, values, 0), self._period_s)
        return values, kinds

    def problem(self, cell: str, kind: int) -> str:
        """Say why a cell is not a time."""
        if kind == TOO_LARGE:
            return f"the time {shorten(cell)} is too large for any clock. {self.advice}"
        if kind == ONE_GROUP:
            return f"the time {ambiguity(cell)}"
        return (
            f"the time {shorten(cell)} is not a number such as 12{self._notation.mark}5, written "
            "as the other times are. Correct it, or remove the row."
        )
