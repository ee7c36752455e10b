"""MAT-files before version 7.3, through SciPy.

Each variable is unpacked here first. So one that is too large is refused before it fills the
memory, and one that SciPy cannot read does not keep the others from being read.
"""

import math
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy.io import loadmat

from bmiloop.readers.damage import damaged, explaining_damage
from bmiloop.readers.limits import check_counts, check_size
from bmiloop.readers.matlab.values import FORMAT, MAX_DEPTH, Cells, Numbers, Value, numbers_of
from bmiloop.text import open_input

_HEADER_BYTES = 128
_COMPRESSED = 15
_CELL, _STRUCT, _TEXT, _NUMERIC = 1, 2, 4, range(6, 16)  # the classes that are read


@contextmanager
def open_version5(path: Path) -> Iterator[dict[str, Callable[[], Value]]]:
    """Give each variable's name, with a function that reads it."""
    with open_input(path) as file:
        with explaining_damage(path, FORMAT):
            variables = dict(_list_variables(path, file))
        yield variables


def _list_variables(path: Path, file: BinaryIO) -> Iterator[tuple[str, Callable[[], Value]]]:
    header = file.read(_HEADER_BYTES)
    order = "<" if header[126:] == b"IM" else ">"
    at = _HEADER_BYTES
    while file.seek(at) and (tag := file.read(8)):
        kind, n_bytes = struct.unpack(f"{order}II", tag)
        read = partial(_unpack, file, at, n_bytes, kind == _COMPRESSED)
        head = read(4096)
        size, flags, dims_bytes = struct.unpack_from(f"{order}4xI8xI8xI", head)
        if (matlab_class := flags & 0xFF) in (_CELL, _STRUCT, _TEXT, *_NUMERIC):
            shape = struct.unpack_from(f"{order}{dims_bytes // 4}i", head, 32)
            name = _name(head[32 + math.ceil(dims_bytes / 8) * 8 :], order)
            load = partial(_load, path, name, header, read, size + 8)
            if matlab_class == _TEXT:
                yield name, load
            elif matlab_class in _NUMERIC:
                yield name, partial(Numbers, shape, partial(_load_numbers, load))
            else:
                yield name, partial(_load_container, path, shape, load)
        at += 8 + n_bytes


def _unpack(file: BinaryIO, at: int, n_bytes: int, is_compressed: bool, most: int) -> bytes:
    """Up to `most` bytes of a variable, from its tag on.

    Ask for more bytes than it has to have its checksum tested.
    """
    if not is_compressed:
        file.seek(at)
        return file.read(min(most, n_bytes + 8))
    file.seek(at + 8)  # its own tag is inside the packed data
    packed, unpacker = file.read(min(n_bytes, 2 * most + 4096)), zlib.decompressobj()
    data = unpacker.decompress(packed, most)
    if len(data) < most and len(packed) == n_bytes and not unpacker.eof:
        raise ValueError("a variable does not unpack")
    return data


def _name(element: bytes, order: str) -> str:
    kind, length = struct.unpack_from(f"{order}II", element)
    # A short one has its length in the upper half of `kind`, and its letters in place of `length`.
    return (element[4:][: kind >> 16] if kind >> 16 else element[8:][:length]).decode("latin-1")


def _load(path: Path, name: str, header: bytes, read: Callable[[int], bytes], size: int) -> Value:
    check_size(f"In {path}, the variable {name}", size)
    with explaining_damage(path, FORMAT), warnings.catch_warnings(action="ignore"):
        # SciPy can crash on a damaged variable, so it gets none whose length or checksum is bad.
        if len(element := read(size + 1)) != size:
            raise damaged(path, FORMAT, f"the variable {name} has the wrong length")
        # With mat_dtype, doubles stay doubles even where MATLAB packed them as small integers.
        return _convert(
            path, loadmat(BytesIO(header + element), mat_dtype=True).get(name), MAX_DEPTH
        )


def _load_numbers(load: Callable[[], Value]) -> np.ndarray[Any, Any]:
    return value.read() if isinstance(value := load(), Numbers) else np.empty(0)


def _load_container(path: Path, shape: tuple[int, ...], load: Callable[[], Value]) -> Value:
    check_counts(path, units=math.prod(shape))
    return load()


def _convert(path: Path, array: Any, depth: int) -> Value:
    if type(array) is not np.ndarray or not depth:  # SciPy gives objects as subclasses
        return None
    if array.dtype.kind in "biuf":
        return numbers_of(array)
    if array.dtype.kind == "U":
        rows: list[Value] = [row.rstrip() for row in array.ravel().tolist()]
        return Cells((len(rows),), rows) if len(rows) > 1 else "".join(map(str, rows))
    flat = array.ravel(order="F")
    if fields := array.dtype.names:
        structs: list[Value] = [
            {key: _convert(path, each[key], depth - 1) for key in fields} for each in flat
        ]
        return structs[0] if len(structs) == 1 else Cells(array.shape, structs, is_struct=True)
    if array.dtype.kind == "O":
        inner = (item.size for item in flat if type(item) is np.ndarray and item.dtype.kind == "O")
        check_counts(path, units=max(array.size, sum(inner)))
        return Cells(array.shape, [_convert(path, item, depth - 1) for item in flat])
    return None
