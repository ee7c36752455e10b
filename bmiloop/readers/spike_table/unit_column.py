"""From the cells that name a spike's unit, and perhaps its channel and its quality, to units."""

import re
from collections.abc import Iterable, Iterator
from decimal import Decimal

import numpy as np

from bmiloop.arrays import Int32s, Int64s
from bmiloop.readers.collector import Collector
from bmiloop.readers.curation import Curation, is_label, is_label_column
from bmiloop.readers.limits import check_counts, name_problem, shorten
from bmiloop.readers.names import cluster_unit, unit_named
from bmiloop.readers.places import Cells, Places, find_places
from bmiloop.readers.table.cells import Rows, begins_with
from bmiloop.readers.table.distinct import distinct_rows
from bmiloop.readers.table.labels import MISSING, is_summary, plain_label
from bmiloop.readers.table.layout import SPREADSHEET_ERROR, Layout
from bmiloop.text import CODE_PAGES
from bmiloop.units import MAX_UNITS, Unit

# What the column of units may be called. Of several, the first is used.
UNIT_NAMES = [
    noun + ending
    for noun in ("unit", "cluster", "neuron", "cell")
    for ending in ("", "_name", "_id", "_number")
]


class UnitColumn:
    """Turns rows into the collector's units."""

    def __init__(self, layout: Layout, time_index: int, collector: Collector) -> None:
        self._layout, self._collector = layout, collector
        name = next(name for name in UNIT_NAMES if name in layout.names)
        self.index = layout.require_one([i for i, each in enumerate(layout.names) if each == name])
        self._indices = [self.index, *find_places(layout.names)]
        columns = [layout.names[index] for index in self._indices[1:]]
        self._places = Places(collector, columns, self._combinations(time_index) if columns else ())
        self._index_by_cells: dict[Cells, int] = {}
        self._names: dict[str, None] = {}
        # Any other column may hold labels, until it proves to differ among one unit's spikes.
        others = set(range(len(layout.names))) - {self.index, time_index}
        self._labels: dict[int, dict[str, str]] = {index: {} for index in others}

    def units(self, spikes: Rows) -> Int32s:
        """The collector's index for each row."""
        used = [0, *self._places.kept]
        columns = [spikes.column(self._indices[n]) for n in used]
        firsts, which = distinct_rows(columns)
        distinct = spikes.select(firsts)
        indices = np.empty(len(firsts), np.int32)
        for row, cells in enumerate(self._cells(distinct)):
            if cells not in self._index_by_cells:
                name = self._name(cells, distinct.line[row])
                self._names[name] = None
                self._index_by_cells[cells] = self._collector.index_of(Unit.named(name))
            indices[row] = self._index_by_cells[cells]
        if self._labels:
            self._take_labels(spikes, indices[which], firsts)
        return indices[which]

    def finish(self) -> dict[str, Unit]:
        """Each unit as it should be in the end, by the name that the collector has for it."""
        self._collector.warnings += self._warnings()
        # Undo a number format on the whole column: pandas writes 12 as 12.0, NumPy as 1.2e+01.
        # Among labels such as 3.0 and 3.1, or 7 and 7.0, the zero may mean something, and stays.
        names = {label: _whole_number(label) for label in self._names}
        if not (all(names.values()) and len(set(names.values())) == len(names)):
            names = {label: label for label in self._names}
        curation = Curation[str](self._collector)
        for index, labels in self._labels.items():
            curation.add(self._layout.names[index], labels)
        labelled, units = curation.settle(), {}
        are_clusters = all(name.removeprefix("-").isdecimal() for name in names.values())
        for old, new in names.items():
            unit = (
                cluster_unit(-1) if are_clusters and new == "-1" else unit_named(new, self._names)
            )
            units[old] = labelled(old, self._places.with_kind(unit))
        return units

    def _cells(self, rows: Rows) -> Iterator[Cells]:
        return zip(*(rows.column(index).cells() for index in self._indices), strict=True)

    def _combinations(self, time_index: int) -> set[Cells]:
        seen: set[Cells] = set()
        for rows in self._layout.rows():
            # Only spikes have a number for a time, so this leaves out comments and headers.
            rows = rows.select(begins_with(rows.column(time_index), b"0123456789-+.,"))
            firsts, _ = distinct_rows([rows.column(index) for index in self._indices])
            seen.update(
                tuple(map(_plain_number, each)) for each in self._cells(rows.select(firsts))
            )
            check_counts(self._layout.path, units=len(seen))
        return seen

    def _take_labels(self, spikes: Rows, unit: Int32s, firsts: Int64s) -> None:
        known = list(self._names)
        names = [known[index] for index in unit[firsts].tolist()]
        for index, labels in list(self._labels.items()):
            column = spikes.column(index)
            cells = column.select(firsts).cells()
            n_pairs = len(np.unique(distinct_rows([column])[1] * MAX_UNITS + unit))
            is_steady = all(
                labels.setdefault(*pair) == pair[1] for pair in zip(names, cells, strict=True)
            )
            if n_pairs > len(set(names)) or not is_steady:
                del self._labels[index]
                title = self._layout.names[index]
                if is_label_column(title) and (title == "is_noise" or any(map(is_label, cells))):
                    self._collector.warnings.append(
                        f"In {self._layout.path}, {title} differs among one unit's spikes, and was "
                        "not used. Remove the spikes that should not count."
                    )

    def _name(self, cells: Cells, line: int) -> str:
        labels = [*map(plain_label, cells)]
        for n in (0, *self._places.kept):
            label, noun = labels[n], self._layout.names[self._indices[n]] if n else "unit"
            if label.casefold() in MISSING or SPREADSHEET_ERROR.fullmatch(label):
                problem = (
                    f"the {noun} is missing ({shorten(label)}). Fill it in, or remove the row."
                )
                raise self._layout.error(line, problem)
            if is_summary(label):
                problem = f"{shorten(label)} looks like a summary, not a unit. Remove the row."
                raise self._layout.error(line, problem)
        name = self._places.name(tuple(map(_plain_number, labels) if self._places.kept else labels))
        if wrong := name_problem(name):
            raise self._layout.error(line, wrong)
        return name

    def _warnings(self) -> list[str]:
        """What to tell the user of labels that were read, but perhaps not as they were meant."""
        path, warnings = self._layout.path, []
        accented = [label for label in self._names if not label.isascii()]
        if accented and self._layout.source.encoding in CODE_PAGES:
            warnings.append(
                f"{path} is not in Unicode, and was read as Western European text. "
                f"If the unit {accented[0]!r} looks wrong, save the file as UTF-8."
            )
        if pair := _lookalikes(self._names):
            warnings.append(
                f"{path} has units {pair[0]!r} and {pair[1]!r}, which were kept apart. "
                "If they are one unit, spell them alike."
            )
        return warnings


def _plain_number(label: str) -> str:
    return label if label.isdecimal() else _whole_number(label) or label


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
