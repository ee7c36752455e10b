"""The units as a table from which to pick a target."""

from collections.abc import Callable
from typing import Any

import numpy as np
from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt, Signal
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QHeaderView, QTableView
from typing_extensions import override

from bmiloop.clock import NS_PER_S, to_ns
from bmiloop.engine.target import is_eligible
from bmiloop.messages import NewUnit
from bmiloop.units import natural_order

from ..model.feeds import Feed
from ..theme import DIM, TARGET, TEXT, em

Index = QModelIndex | QPersistentModelIndex
_NO_PARENT = QModelIndex()
_RATE_OVER_NS = 10 * NS_PER_S


class Units(QAbstractTableModel):
    """Each unit's name, rate and note. It is sorted only when asked, so that rows stay put."""

    _COLUMNS = "Unit", "Hz", "Note"

    def __init__(self) -> None:
        super().__init__()
        self.units: list[NewUnit] = []
        self.rates_hz = np.zeros(0)
        self.used: set[str] = set()
        self.targets: list[int] = []
        self._down: set[str] = set()
        self.order: list[int] = []  # the unit in each row
        self._sorted: list[int] = []  # all of them, also those that are filtered out
        self._sorted_by = 0, Qt.SortOrder.AscendingOrder

    def refresh(self, feed: Feed) -> None:
        """Take any new units, and each unit's rate over the last seconds."""
        record = feed.record
        span_ns = min(_RATE_OVER_NS, max(feed.now_ns - record.origin_ns, 1))
        time_ns, unit = feed.recent.since(feed.now_ns - span_ns)
        counts = np.bincount(unit[time_ns < feed.now_ns], minlength=len(record.units))
        self.rates_hz = counts * NS_PER_S / span_ns
        self.targets = feed.target_units
        self._down = {name for name, sign in feed.members.items() if sign < 0}
        self.used = record.used_electrodes
        if len(record.units) != len(self.units):
            first = not self.units
            self._sorted += range(len(self.units), len(record.units))
            self.units = list(record.units)
            if first:
                self.sort(*self._sorted_by)
        if self.order:
            self.dataChanged.emit(self.index(0, 1), self.index(len(self.order) - 1, 2))

    def find_eligible(self, feed: Feed) -> set[int]:
        """The units that a draw could take now, by their rates over as long as it looks back."""
        rates_hz = feed.record.mean_rates_hz(feed.now_ns, to_ns(feed.protocol.auto.memory_s))
        rated = zip(self.units, self.rates_hz if rates_hz is None else rates_hz, strict=False)
        draw = feed.protocol.draw
        return {n for n, (unit, hz) in enumerate(rated) if is_eligible(unit, hz, self.used, draw)}

    def show_only(self, units: set[int] | None) -> None:
        """Give rows to these units, or with None to all."""
        if (order := [n for n in self._sorted if units is None or n in units]) != self.order:
            self.beginResetModel()
            self.order = order
            self.endResetModel()

    def note(self, index: int) -> str:
        """What the operator should know before picking this unit."""
        unit = self.units[index]
        notes = []
        if index in self.targets:
            notes.append("target, down" if unit.name in self._down else "target")
        if unit.electrode in self.used:
            notes.append("used before")
        if unit.kind != "sorted":
            notes.append(unit.kind)
        return ", ".join(notes)

    @override
    def rowCount(self, parent: Index = _NO_PARENT) -> int:
        return len(self.order)

    @override
    def columnCount(self, parent: Index = _NO_PARENT) -> int:
        return len(self._COLUMNS)

    @override
    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        return self._COLUMNS[section % 3] if role == Qt.ItemDataRole.DisplayRole else None

    @override
    def data(self, index: Index, role: int = 0) -> Any:
        n = self.order[index.row()]
        if role == Qt.ItemDataRole.DisplayRole:
            return (self.units[n].name, f"{self.rates_hz[n]:.1f}", self.note(n))[index.column()]
        if role == Qt.ItemDataRole.ForegroundRole:
            if n in self.targets:
                return QColor(TARGET)
            return QColor(DIM if self.note(n) else TEXT)
        return None

    @override
    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        keys: list[Callable[[int], Any]] = [
            lambda n: natural_order(self.units[n].name),
            lambda n: self.rates_hz[n],
            self.note,
        ]
        self._sorted_by = column, order
        self.beginResetModel()
        for units in (self._sorted, self.order):
            units.sort(key=keys[column], reverse=order == Qt.SortOrder.DescendingOrder)
        self.endResetModel()


class UnitTable(QTableView):
    """The units in rows, of which one can be chosen. It stays so as the rows change."""

    picked = Signal(int)

    def __init__(self, units: Units) -> None:
        super().__init__()
        self._units = units
        self.setModel(units)
        self.setSortingEnabled(True)
        self.sortByColumn(0, Qt.SortOrder.AscendingOrder)
        self.setSelectionBehavior(self.SelectionBehavior.SelectRows)
        self.setSelectionMode(self.SelectionMode.SingleSelection)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setShowGrid(False)
        self.setAutoScroll(False)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(em(1.6))
        self.horizontalHeader().setSectionResizeMode(2, QHeaderView.ResizeMode.Stretch)
        self.setColumnWidth(0, em(8))
        self.setColumnWidth(1, em(4.5))
        self.chosen: int | None = None
        self.pressed.connect(lambda index: self.choose(units.order[index.row()]))
        units.modelReset.connect(self._mark_choice)

    def choose(self, index: int) -> None:
        """Select the unit that has this index."""
        self.chosen = index
        self._mark_choice()
        self.picked.emit(index)

    def _mark_choice(self) -> None:
        self.clearSelection()
        if self.chosen in self._units.order:
            self.selectRow(self._units.order.index(self.chosen))
