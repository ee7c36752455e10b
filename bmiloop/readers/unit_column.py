"""From the labels in a spike table's unit column to units."""

import re
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from bmiloop.arrays import Int32s, Int64s
from bmiloop.jit import kernel
from bmiloop.readers.collector import Collector
from bmiloop.readers.table.cells import Bytes, Column
from bmiloop.readers.table.labels import MISSING, is_summary, plain_label
from bmiloop.readers.table.layout import SPREADSHEET_ERROR, Layout, shorten
from bmiloop.text import CODE_PAGES
from bmiloop.units import Unit

MAX_LABEL_LENGTH = 200


class UnitColumn:
    """Turns cells into the collector's units, looking at each spelling only once."""

    def __init__(self, layout: Layout, collector: Collector) -> None:
        self._layout = layout
        self._collector = collector
        self._index_by_cell: dict[str, int] = {}

    def units(self, column: Column, line: Int64s) -> Int32s:
        """The collector's index for each cell. `line` gives the cells' lines, for errors."""
        slots = np.full(2 << len(line).bit_length(), -1, np.int64)
        first_alike = np.empty(len(line), np.int64)
        _find_first_alike(*column, slots, first_alike)
        unit = np.empty(len(line), np.int32)
        for row in np.flatnonzero(first_alike == np.arange(len(line))).tolist():
            cell = column.cell(row)
            if cell not in self._index_by_cell:
                self._index_by_cell[cell] = self._collector.index_of(self._unit(cell, line[row]))
            unit[row] = self._index_by_cell[cell]
        return unit[first_alike]

    def restore_whole_numbers(self) -> None:
        """Undo a number format on the whole column: pandas writes 12 as 12.0, NumPy as 1.2e+01.

        Among labels such as 3.0 and 3.1, or 7 and 7.0, the zero may mean something, and stays.
        """
        names = {label: _whole_number(label) for label in self._labels()}
        if all(names.values()) and len(set(names.values())) == len(names):
            self._collector.rename(names)

    def warnings(self) -> list[str]:
        """What to tell the user of labels that were read, but perhaps not as they were meant."""
        path, labels, warnings = self._layout.path, self._labels(), []
        accented = [label for label in labels if not label.isascii()]
        if accented and self._layout.encoding in CODE_PAGES:
            warnings.append(
                f"{path} is not in Unicode, and was read as Western European text. "
                f"If the unit {accented[0]!r} looks wrong, save the file as UTF-8."
            )
        if pair := _lookalikes(labels):
            warnings.append(
                f"{path} has units {pair[0]!r} and {pair[1]!r}, which were kept apart. "
                "If they are one unit, spell them alike."
            )
        return warnings

    def _labels(self) -> list[str]:
        return list(dict.fromkeys(map(plain_label, self._index_by_cell)))

    def _unit(self, cell: str, line: int) -> Unit:
        label = plain_label(cell)
        if label.casefold() in MISSING or SPREADSHEET_ERROR.fullmatch(label):
            problem = f"the unit is missing ({shorten(label)}). Fill it in, or remove the row."
        elif is_summary(label):
            problem = f"{shorten(label)} looks like a summary, not a unit. Remove the row."
        elif len(label) > MAX_LABEL_LENGTH or re.search(r"[\x00-\x1f]", label):
            problem = (
                f"{shorten(label)} cannot name a unit. Use up to {MAX_LABEL_LENGTH} characters, "
                "with no tab or line break."
            )
        else:
            return Unit.named(label)
        raise self._layout.error(line, problem)


def _whole_number(label: str) -> str:
    """The whole number that a label such as '12.0' or '1.2e+01' stands for, or else ''."""
    if not re.fullmatch(r"-?\d+([.,]\d+)?[eE]\+\d\d?|-?\d+[.,]0+", label):
        return ""
    number = Decimal(label.replace(",", "."))
    return str(int(number)) if number == int(number) else ""


def _lookalikes(labels: Iterable[str]) -> tuple[str, str] | None:
    """Two labels that may be meant as one: 'A' and 'a', '7' and '07.0', '7' and '#7'."""
    seen: dict[str, str] = {}
    for label in labels:
        first = seen.setdefault(re.sub(r"^# *|^0+(?=\d)|[.,]0+$", "", label.casefold()), label)
        if first != label:
            return first, label
    return None


@kernel
def _find_first_alike(
    text: Bytes, starts: Int64s, stops: Int64s, slots: Int64s, first_alike: Int64s
) -> None:
    """Fill `first_alike` with, for each cell, the row of the first cell that has the same bytes.

    `slots` is room for a hash table: all -1, longer than `starts`, and a power of two in length.
    """
    mask = len(slots) - 1
    for row in range(len(starts)):
        start, size = starts[row], stops[row] - starts[row]
        slot = 0
        for at in range(start, start + size):
            slot = ((slot ^ text[at]) * 16_777_619) & 0xFFFF_FFFF  # as in FNV-1a
        while True:
            slot &= mask
            if slots[slot] < 0:
                slots[slot] = row
            other = slots[slot]
            if stops[other] - starts[other] == size:
                same = 0
                while same < size and text[start + same] == text[starts[other] + same]:
                    same += 1
                if same == size:
                    break
            slot += 1
        first_alike[row] = other
