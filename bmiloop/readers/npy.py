"""NumPy's files, read a block at a time. Nothing in them is unpickled."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from bmiloop.errors import InputError
from bmiloop.readers.damage import damaged, explaining_damage
from bmiloop.readers.limits import check_counts, check_size
from bmiloop.text import open_input

NPY_SIGNATURE = b"\x93NUMPY"

_FORMAT = "a NumPy file of numbers"


class NpyColumn:
    """A list of values in a .npy file, which can be sliced like an array.

    A file that is cut short gives the values that are whole. `file` must stay open meanwhile.
    """

    def __init__(self, path: Path, file: IO[bytes], n_bytes: int) -> None:
        self.path, self._file = path, file
        with explaining_damage(path, _FORMAT):
            is_old = np.lib.format.read_magic(file) == (1, 0)
            read = (
                np.lib.format.read_array_header_1_0
                if is_old
                else np.lib.format.read_array_header_2_0
            )
            shape, _, self.dtype = read(file)
        if self.dtype.hasobject:
            raise InputError(
                f"{path} is not {_FORMAT} or text, but holds pickled Python objects. Those could "
                "run code, and are never read. Save it as a plain array."
            )
        self.promised = math.prod(shape)
        if not self.dtype.itemsize or self.promised not in (0, max(shape, default=1)):
            raise damaged(path, "a list of values", f"its shape is {shape}")
        self._offset = file.tell()
        self._length = min(self.promised, (n_bytes - self._offset) // self.dtype.itemsize)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, rows: slice) -> np.ndarray[Any, Any]:
        first, last, _ = rows.indices(self._length)
        check_size(self.path, n_bytes := max(last - first, 0) * self.dtype.itemsize)
        with explaining_damage(self.path, _FORMAT):
            self._file.seek(self._offset + first * self.dtype.itemsize)
            return np.frombuffer(self._file.read(n_bytes), self.dtype)

    @property
    def is_cut(self) -> bool:
        return self._length < self.promised


@contextmanager
def open_npy(path: Path) -> Iterator[NpyColumn]:
    """Open a .npy file that holds a list of values."""
    with open_input(path) as file:
        yield NpyColumn(path, file, path.stat().st_size)


def read_per_unit(column: NpyColumn) -> list[Any]:
    """All of a column that has a value for each unit."""
    check_counts(column.path, units=column.promised)
    if column.is_cut:
        raise damaged(column.path, _FORMAT, "it ends too soon")
    values: list[Any] = column[:].tolist()
    return values


def whole_numbers(path: Path, values: np.ndarray[Any, Any], advice: str) -> np.ndarray[Any, Any]:
    """The values as integers. MATLAB saves whole numbers as doubles unless it is told otherwise."""
    if values.dtype.kind in "iu":
        return values
    if values.dtype.kind == "f" and np.all((abs(values) < 2**53) & (values == values.round())):
        return values.astype(np.int64)
    raise InputError(f"{path} does not hold whole numbers. {advice}")
