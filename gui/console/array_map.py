"""The units on a map of the array, from which to pick a target."""

from math import ceil, sqrt

from PySide6.QtCore import QRectF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget
from typing_extensions import override

from bmiloop.units import natural_order

from ..theme import RAISED, REWARD, TARGET, TEXT, em
from .units import Units


class ArrayMap(QWidget):
    """The electrodes, each as bright as its fastest sorted unit. Clicks cycle through its units."""

    picked = Signal(int)

    def __init__(self, units: Units) -> None:
        super().__init__()
        self._units = units
        self.places: dict[str, tuple[int, int]] = {}  # from a map file
        self.chosen: int | None = None

    def cells(self) -> list[tuple[QRectF, str, list[int]]]:
        """Each electrode's area, name and units. With no map file, they fill a square."""
        members: dict[str, list[int]] = {}
        for index, unit in enumerate(self._units.units):
            members.setdefault(unit.electrode, []).append(index)
        places = {name: self.places[name] for name in members if name in self.places}
        if not places:
            names = sorted(members, key=natural_order)
            side = ceil(sqrt(len(members))) or 1
            places = {name: (n % side, side - 1 - n // side) for n, name in enumerate(names)}
        columns, rows = (max((p[axis] for p in places.values()), default=0) + 1 for axis in (0, 1))
        width, height = self.width() / columns, self.height() / rows
        return [
            (QRectF(x * width, (rows - 1 - y) * height, width, height), name, members[name])
            for name, (x, y) in places.items()
        ]

    @override
    def mousePressEvent(self, event: QMouseEvent) -> None:
        for area, _, members in self.cells():
            usable = [n for n in members if self._units.units[n].kind != "noise"]
            usable.sort(key=lambda n: self._units.units[n].kind)
            if usable and area.contains(event.position()):
                after = usable.index(self.chosen) + 1 if self.chosen in usable else 0
                self.picked.emit(usable[after % len(usable)])

    @override
    def paintEvent(self, event: QPaintEvent) -> None:
        model = self._units
        with QPainter(self) as painter:
            font = painter.font()
            font.setPixelSize(em(0.8))
            painter.setFont(font)
            for area, name, members in self.cells():
                area.adjust(1, 1, -1, -1)
                rates_hz = [model.rates_hz[n] for n in members if model.units[n].kind == "sorted"]
                glow = QColor(REWARD)
                glow.setAlphaF(0.6 * min(sqrt(max(rates_hz, default=0) / 60), 1))
                painter.fillRect(area, RAISED)
                painter.fillRect(area, glow)
                painter.setPen(TEXT)
                if name in model.used:
                    painter.drawLine(area.topLeft(), area.bottomRight())
                    painter.drawLine(area.topRight(), area.bottomLeft())
                elif area.width() > em(1.5) and area.height() > em(0.9):
                    painter.drawText(area, Qt.AlignmentFlag.AlignCenter, name.removeprefix("ch"))
                for marked, colour in (([self.chosen], TEXT), (model.targets, TARGET)):
                    if set(marked) & set(members):
                        painter.setPen(QPen(QColor(colour), em(0.2)))
                        painter.drawRect(area)
