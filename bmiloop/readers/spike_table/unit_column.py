"""From the cells that name a spike's unit, and perhaps its channel and its quality, to units."""

import re
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from bmiloop.arrays import Int32s
from bmiloop.readers.collector import Collector
from bmiloop.readers.curation import Curation, is_label_column
from bmiloop.readers.limits import check_counts, name_problem, shorten
from bmiloop.readers.names import is_numbered_by_channel, unit_named
from bmiloop.readers.table.cells import Rows, begins_with
from bmiloop.readers.table.distinct import distinct_rows
from bmiloop.readers.table.labels import MISSING, is_summary, plain_label
from bmiloop.readers.table.layout import SPREADSHEET_ERROR, Layout
from bmiloop.text import CODE_PAGES
from bmiloop.units import Unit

# What the column of units may be called. Of several, the first is used.
UNIT_NAMES = dict.fromkeys(
    [
        "unit",
        "unit_name",
        "unit_id",
        "unit_number",
        "cluster",
        "cluster_id",
        "neuron",
        "neuron_id",
        "cell",
        "cell_id",
    ]
)
# The columns within which units may be numbered, from the largest place to the smallest.
_PLACES = {
    "probe": "probe",
    "array": "array",
    "shank": "shank",
    "tetrode": "tt",
    "electrode": "ch",
    "channel": "ch",
    "chan": "ch",
    "ch": "ch",
}
_PLACE = re.compile(rf"({'|'.join(_PLACES)})(_?(id|no|nr|num|number|name|raw|index))?")

_Cells = tuple[str, ...]  # a unit's label, and then its places


class UnitColumn:
    """Turns rows into the collector's units."""

    def __init__(self, layout: Layout, time_index: int, collector: Collector) -> None:
        self._layout, self._collector = layout, collector
        name = next(name for name in UNIT_NAMES if name in layout.names)
        self.index = layout.require_one([i for i, each in enumerate(layout.names) if each == name])
        places = {
            i: found[1] for i, name in enumerate(layout.names) if (found := _PLACE.fullmatch(name))
        }
        self._places = dict(sorted(places.items(), key=lambda item: list(_PLACES).index(item[1])))
        self._labels = [i for i, name in enumerate(layout.names) if is_label_column(name)]
        self._is_one_channel = False
        self._choose_places(time_index)
        self._index_by_cells: dict[_Cells, int] = {}
        self._names: dict[str, None] = {}
        self._judged: dict[int, dict[str, str]] = {index: {} for index in self._labels}

    def units(self, spikes: Rows) -> Int32s:
        """The collector's index for each row."""
        columns = [spikes.column(index) for index in (self.index, *self._places)]
        firsts, which = distinct_rows(columns)
        indices = np.empty(len(firsts), np.int32)
        distinct = zip(*(column.select(firsts).cells() for column in columns), strict=True)
        for n, (row, cells) in enumerate(zip(firsts.tolist(), distinct, strict=True)):
            if cells not in self._index_by_cells:
                self._names[name := self._name(cells, spikes.line[row])] = None
                self._index_by_cells[cells] = self._collector.index_of(Unit.named(name))
                for index, labels in self._judged.items():
                    labels.setdefault(name, spikes.select(firsts[n : n + 1]).column(index).cell(0))
            indices[n] = self._index_by_cells[cells]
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
        for index, labels in self._judged.items():
            curation.add(self._layout.names[index], labels)
        labelled, units = curation.settle(), {}
        for old, new in names.items():
            unit = unit_named(new, self._names)
            if self._is_one_channel and new in ("0", "255"):
                unit = Unit(new, new, Unit.on_channel(1, int(new)).kind)
            units[old] = labelled(old, unit)
        return units

    def _choose_places(self, time_index: int) -> None:
        """Keep the columns of places only if units are numbered within them."""
        if not self._places:
            return
        seen: set[_Cells] = set()
        for rows in self._layout.rows():
            # Only spikes have a number for a time, so this leaves out comments and headers.
            rows = rows.select(begins_with(rows.column(time_index), b"0123456789-+.,"))
            columns = [rows.column(index) for index in (self.index, *self._places)]
            firsts, _ = distinct_rows(columns)
            seen.update(
                zip(
                    *(map(_plain_number, each.select(firsts).cells()) for each in columns),
                    strict=True,
                )
            )
            check_counts(self._layout.path, units=len(seen))
        names = " and ".join(self._layout.names[index] for index in self._places)
        # Two columns may say the same, as a channel's name and its number do.
        n_places = len({cells[1:] for cells in seen})
        for n, item in enumerate(self._places.items(), 1):
            if len({cells[n] for cells in seen}) == n_places:
                self._places, seen = dict([item]), {(cells[0], cells[n]) for cells in seen}
                break
        if is_numbered_by_channel([(cells[1:], cells[0]) for cells in seen if "#" not in cells[0]]):
            self._collector.notes.append(
                f"Units are numbered within each {names}, and named by both."
            )
            return
        if len({cells[0] for cells in seen}) < len(seen):
            self._collector.warnings.append(
                f"In {self._layout.path}, a few units are on more than one {names}, and each was "
                "read as one unit. If they are different neurons, give each a name of its own."
            )
        self._is_one_channel = n_places == 1 and _PLACES[[*self._places.values()][-1]] == "ch"
        self._places = {}

    def _name(self, cells: _Cells, line: int) -> str:
        name, *places = labels = [*map(plain_label, cells)]
        for label, noun in zip(labels, ["unit", *self._places.values()], strict=True):
            if label.casefold() in MISSING or SPREADSHEET_ERROR.fullmatch(label):
                problem = (
                    f"the {noun} is missing ({shorten(label)}). Fill it in, or remove the row."
                )
                raise self._layout.error(line, problem)
            if is_summary(label):
                problem = f"{shorten(label)} looks like a summary, not a unit. Remove the row."
                raise self._layout.error(line, problem)
        if places:
            prefixes = [_PLACES[noun] for noun in self._places.values()]
            pairs = zip(prefixes, map(_plain_number, places), strict=True)
            where = "/".join(prefix * place.isdecimal() + place for prefix, place in pairs)
            # On a channel or a tetrode, unit 0 is unsorted. On a probe it is like any other.
            name = f"{where}{'#' if prefixes[-1] in ('ch', 'tt') else '_'}{_plain_number(name)}"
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
