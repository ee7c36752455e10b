"""Records of one size, read from the middle of a binary file."""

import os
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

_BLOCK_BYTES = 1 << 24


def layout(size: int, **fields: tuple[str, int]) -> np.dtype[np.void]:
    """A record of `size` bytes, with only these fields: each a type and an offset."""
    formats, offsets = zip(*fields.values(), strict=True)
    return np.dtype(
        {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size}
    )


def read_records(
    file: BinaryIO, record: np.dtype[Any], offset: int, count: int
) -> np.ndarray[Any, Any]:
    """As many of `count` records as are whole."""
    whole = min(count, (file.seek(0, os.SEEK_END) - offset) // record.itemsize)
    file.seek(offset)
    return np.frombuffer(file.read(max(whole, 0) * record.itemsize), record)


def stream_records(
    file: BinaryIO, record: np.dtype[Any], offset: int, count: int
) -> Iterator[np.ndarray[Any, Any]]:
    """As `read_records`, a block at a time."""
    per_block = _BLOCK_BYTES // max(record.itemsize, 64)
    for first in range(0, count, per_block):
        at = offset + first * record.itemsize
        if not len(block := read_records(file, record, at, min(per_block, count - first))):
            return
        yield block


def decode(text: bytes) -> str:
    """A name from a field that is padded with zeros, in UTF-8 or else as Windows writes it."""
    text = text.partition(b"\0")[0].strip()
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")
