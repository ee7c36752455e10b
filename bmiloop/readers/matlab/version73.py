"""MAT-files of version 7.3, which are HDF5 with every array transposed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bmiloop.readers.damage import explaining_damage
from bmiloop.readers.limits import check_counts, check_size
from bmiloop.readers.matlab.values import FORMAT, MAX_DEPTH, Cells, Numbers, Value, numbers_of

_NUMERIC = {"", "double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_MOST_CHARACTERS = 100_000  # longer text is no name or label
# A unit may have dozens of fields. Cells that refer to one another could otherwise never end.
_VALUES_PER_UNIT = 20


@contextmanager
def open_version73(path: Path) -> Iterator[dict[str, Callable[[], Value]]]:
    """Give each variable's name, with a function that reads it."""
    with explaining_damage(path, FORMAT), h5py.File(path, "r") as file:
        yield {
            name: partial(_Converter(path, file).convert, node, MAX_DEPTH)
            for name, node in file.items()
            if not name.startswith("#")
        }


class _Converter:
    """Follows the references in one variable."""

    def __init__(self, path: Path, file: Any) -> None:
        self._path, self._file = path, file
        self._count = 0

    def convert(self, node: Any, depth: int) -> Value:
        """The value of a group or a dataset."""
        self._count += 1
        check_counts(self._path, units=self._count // _VALUES_PER_UNIT)
        if node is None or not depth:
            return None
        matlab_class = _class_of(node)
        if isinstance(node, h5py.Group):
            return self._struct(node, depth) if matlab_class in ("struct", "") else None
        shape = node.shape[::-1]
        if "MATLAB_empty" in node.attrs:  # then its values are its dimensions
            return "" if matlab_class == "char" else numbers_of(np.empty(0))
        if h5py.check_ref_dtype(node.dtype):
            return Cells(shape, self._follow(node, depth))
        if matlab_class == "char" and node.size <= _MOST_CHARACTERS:
            lines = np.atleast_2d(node[()].T).tolist()
            rows: list[Value] = ["".join(map(chr, line)).rstrip(" \0") for line in lines]
            return rows[0] if len(rows) == 1 else Cells((len(rows),), rows)
        if matlab_class in _NUMERIC and node.dtype.kind in "biuf":
            return Numbers(shape, partial(self._read, node))
        return None

    def _read(self, node: Any) -> np.ndarray[Any, Any]:
        check_size(f"In {self._path}, an array of {node.size:,} numbers", node.nbytes)
        return np.asarray(node[()]).T

    def _struct(self, group: Any, depth: int) -> Value:
        fields = dict(group.items())
        # In a struct array, each field is an array of references that is not itself a cell.
        if fields and all(_is_references(node) and not _class_of(node) for node in fields.values()):
            columns = [self._follow(node, depth) for node in fields.values()]
            structs: list[Value] = [
                dict(zip(fields, row, strict=True)) for row in zip(*columns, strict=True)
            ]
            return Cells(next(iter(fields.values())).shape[::-1], structs, is_struct=True)
        return {name: self.convert(node, depth - 1) for name, node in fields.items()}

    def _follow(self, references: Any, depth: int) -> list[Value]:
        check_counts(self._path, units=references.size)
        nodes: list[Any] = [self._file[each] if each else None for each in np.ravel(references[()])]
        check_counts(self._path, units=sum(node.size for node in nodes if _is_references(node)))
        return [self.convert(node, depth - 1) for node in nodes]


def _is_references(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is not None


def _class_of(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode(errors="replace") if isinstance(name, bytes) else str(name)
