"""MATLAB's values, in one form for all versions of its files.

A struct is a dict, and a struct array is `Cells` of them. Text is a str, and numbers are `Numbers`.
Whatever else a file holds, such as objects, functions and sparse matrices, is None.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from bmiloop.units import MAX_UNITS

FORMAT = "a MATLAB file"
MAX_DEPTH = 16  # of cells and structs within one another

_Array: TypeAlias = np.ndarray[Any, Any]


@dataclass(frozen=True)
class Numbers:
    """A numeric array, which is read only when its values are wanted."""

    shape: tuple[int, ...]
    read: Callable[[], _Array]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_vector(self) -> bool:
        return self.size in (0, max(self.shape, default=1))

    @cached_property
    def values(self) -> _Array:
        """A vector as one dimension, and a matrix as MATLAB shows it."""
        return self.read().ravel() if self.is_vector else self.read()


@dataclass(frozen=True)
class Cells:
    """A cell array or a struct array. Its items run down the columns, as MATLAB numbers them."""

    shape: tuple[int, ...]
    items: list["Value"]
    is_struct: bool = False

    def indices(self) -> list[tuple[int, ...]]:
        """Each item's place, counted from 1, along the dimensions that are longer than 1."""
        if not (lengths := [length for length in self.shape if length != 1]) or not self.items:
            return [()] * len(self.items)
        places = np.unravel_index(np.arange(len(self.items)), lengths, order="F")
        return [*map(tuple, (np.column_stack(places) + 1).tolist())]


Value: TypeAlias = dict[str, "Value"] | Cells | Numbers | str | None


def numbers_of(array: _Array) -> Numbers:
    """Numbers that are in memory already."""
    return Numbers(array.shape, lambda: array)


def scalars(value: Value) -> list[Any]:
    """The numbers of a vector, or the numbers and texts of a cell array; none for anything else."""
    if isinstance(value, str):
        return [value]
    if isinstance(value, Numbers) and value.is_vector:
        return [int(n) if float(n).is_integer() else n for n in value.values.tolist()]
    if isinstance(value, Cells):
        items = (scalars(item) if not isinstance(item, Cells) else [] for item in value.items)
        return [each[0] if len(each) == 1 else "" for each in items]
    return []


def unpadded(times: _Array) -> _Array:
    """A train without NaN, and without the zeros or the -1 with which its end was filled up."""
    times = times[~np.isnan(times)]
    positive = np.flatnonzero(times > 0)
    end = positive[-1] + 1 if len(positive) else 0
    is_padded = np.isin(times[end:], (0, -1)).all() and (end or len(times) > 1)
    return times[:end] if is_padded else times


def per_unit(value: Value) -> list[Any]:
    """As `scalars`, but none for a vector that is too long to have a value for each unit."""
    return [] if isinstance(value, Numbers) and value.size > MAX_UNITS else scalars(value)
