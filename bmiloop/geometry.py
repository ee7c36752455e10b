"""The workspace: x to the subject's right, y up, z towards the subject, the origin at zero."""

from itertools import product
from math import sqrt

Point = tuple[float, float, float]

# Unit vectors to the corners of the cube. Bits 2, 1 and 0 of a direction are the signs of x, y, z.
DIRECTIONS: tuple[Point, ...] = tuple(
    (x / sqrt(3), y / sqrt(3), z / sqrt(3)) for x, y, z in product((-1, 1), repeat=3)
)
DOWN, UP = 0, 7  # opposite corners, for a task with two targets


def along(direction: int, distance_mm: float) -> Point:
    """The point, in mm, that lies this far from the origin in one of the eight directions."""
    x, y, z = DIRECTIONS[direction]
    return x * distance_mm, y * distance_mm, z * distance_mm
