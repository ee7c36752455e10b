"""The workspace in perspective, for the subject and for the console's mirror."""

from itertools import combinations
from math import cos, radians, sin

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen, QRadialGradient
from PySide6.QtWidgets import QWidget
from typing_extensions import override

from bmiloop.geometry import DIRECTIONS, Point, along
from bmiloop.protocol.tables import MovementSettings

from ..model.screen import Picture

# The view is turned a little. From straight ahead, each near corner would hide a far one.
_YAW, _PITCH = radians(-20), radians(14)
_TURN = np.array([[1, 0, 0], [0, cos(_PITCH), -sin(_PITCH)], [0, sin(_PITCH), cos(_PITCH)]]) @ [
    [cos(_YAW), 0, sin(_YAW)],
    [0, 1, 0],
    [-sin(_YAW), 0, cos(_YAW)],
]
_EYE_DISTANCES = 4.5  # in units of the distance to a target
_SEEN_DISTANCES = 2.7  # from the top of the view to the bottom
# Two corners of the cube share an edge if their numbers differ in one bit.
_EDGES = [(a, b) for a, b in combinations(range(8), 2) if (a ^ b).bit_count() == 1]
_ORIGIN, _TARGET, _CURSOR, _LOOSE = "#56B4E9", "#F0E442", "#FFFFFF", "#7A7A7A"
_CORNER = "#E02020"


class Scene(QWidget):
    """Draws a `Picture`: the cube of targets, the origin, the target and the cursor."""

    def __init__(self, task: MovementSettings) -> None:
        super().__init__()
        self.task = task
        self.picture = Picture()
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)

    def show_picture(self, picture: Picture, task: MovementSettings) -> None:
        """Draw this picture, unless it is the one already shown."""
        if picture != self.picture or task is not self.task:
            self.picture, self.task = picture, task
            self.update()

    def project(self, point_mm: Point) -> tuple[QPointF, float]:
        """Where a point is drawn, and the pixels that a millimetre takes there."""
        x, y, z = _TURN @ point_mm
        eye_mm = _EYE_DISTANCES * self.task.distance_mm
        scale = self._pixels_per_mm * eye_mm / max(eye_mm - z, eye_mm / 4)
        return QPointF(self.width() / 2 + x * scale, self.height() / 2 - y * scale), scale

    def unproject(self, place: QPointF) -> Point:
        """The point under the mouse, at the depth of the line from the origin to the target."""
        centre = QPointF(self.width() / 2, self.height() / 2)
        depth_mm = 0.0
        eye_mm = _EYE_DISTANCES * self.task.distance_mm
        if self.picture.target:
            way = self.project(self.picture.target)[0] - centre
            share = QPointF.dotProduct(place - centre, way) / QPointF.dotProduct(way, way)
            depth_mm = min(max(share, 0), 1) * (_TURN @ self.picture.target)[2]
        flat = (place - centre) * (eye_mm - depth_mm) / (eye_mm * self._pixels_per_mm)
        x, y, z = _TURN.T @ [flat.x(), -flat.y(), depth_mm]
        return x, y, z

    @override
    def paintEvent(self, event: QPaintEvent) -> None:
        picture, side = self.picture, min(self.width(), self.height())
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), "black")
            if picture.patch:  # at the middle of an edge, since the red spheres fill the corners
                patch = QRectF(0, self.height() / 2 - side / 24, side / 12, side / 12)
                painter.fillRect(patch, "white")
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            if picture.origin or picture.target:
                self._draw_cube(painter)
            if picture.corners:
                for x in (side * 0.08, self.width() - side * 0.08):
                    for y in (side * 0.08, self.height() - side * 0.08):
                        _draw_sphere(painter, QPointF(x, y), side * 0.025, _CORNER)
            self._draw_spheres(painter)

    @property
    def _pixels_per_mm(self) -> float:
        return min(self.width(), self.height()) / (_SEEN_DISTANCES * self.task.distance_mm)

    def _draw_cube(self, painter: QPainter) -> None:
        places = [self.project(along(n, self.task.distance_mm))[0] for n in range(len(DIRECTIONS))]
        painter.setPen(QPen(QColor("#2c2c2c"), max(self._pixels_per_mm / 4, 1)))
        for a, b in _EDGES:
            painter.drawLine(places[a], places[b])

    def _draw_spheres(self, painter: QPainter) -> None:
        picture, radius_mm = self.picture, self.task.radius_mm
        for point, colour in (
            ((0, 0, 0) if picture.origin else None, _ORIGIN),
            (picture.target, _TARGET),
        ):
            if point:
                place, scale = self.project(point)
                _draw_sphere(painter, place, radius_mm * scale, colour)
        if picture.cursor:  # always in front, so that it is never lost inside a target
            place, scale = self.project(picture.cursor)
            radius = radius_mm * scale / 2
            loose = picture.grip is not None and picture.grip < 1
            _draw_sphere(painter, place, radius, _LOOSE if loose else _CURSOR)
            if picture.grip is not None:  # a ring that closes as the grip becomes firm enough
                painter.setPen(QPen(QColor(_CURSOR), radius / 4))
                ring = QRectF(-1.4 * radius, -1.4 * radius, 2.8 * radius, 2.8 * radius)
                sixteenths = round(-360 * 16 * min(max(picture.grip, 0), 1))
                painter.drawArc(ring.translated(place), 90 * 16, sixteenths)


def _draw_sphere(painter: QPainter, centre: QPointF, radius: float, colour: str) -> None:
    shading = QRadialGradient(centre - QPointF(radius, radius) / 3, radius * 1.4)
    shading.setStops([(0, QColor(colour)), (1, QColor(colour).darker(300))])
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(shading)
    painter.drawEllipse(centre, radius, radius)
