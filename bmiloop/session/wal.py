"""SQLite's write-ahead log, as https://sqlite.org/fileformat2.html lays it out."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from bmiloop.session.layout import DATABASE, WAL

_HEADER = struct.Struct(">8xI4x8s8x")  # the size of a page, and the salt
_FRAME = struct.Struct(">II8s8x")  # its page, the database's pages if it commits, and the salt


class Commit(NamedTuple):
    offsets: dict[int, int]  # where in the log each page that it changed lies
    database_bytes: int


def read_commits(wal: BinaryIO) -> Iterator[Commit]:
    end = wal.seek(0, 2)
    wal.seek(0)
    page_bytes, salt = _HEADER.unpack(wal.read(_HEADER.size).ljust(_HEADER.size))
    frame_bytes, offsets = _FRAME.size + page_bytes, {}
    for offset in range(_HEADER.size, end - frame_bytes + 1, frame_bytes) if page_bytes else ():
        wal.seek(offset)
        number, pages, frame_salt = _FRAME.unpack(wal.read(_FRAME.size).ljust(_FRAME.size))
        if frame_salt != salt:
            return
        offsets[number] = offset + _FRAME.size
        if pages:
            yield Commit(offsets, pages * page_bytes)
            offsets = {}


def has_stale_wal(folder: Path) -> bool:
    """Whether the database has outgrown its log, as when a copy is made over an earlier copy.

    SQLite would lay the log's old pages over the new ones, and hide all that came since.
    """
    database_bytes = (folder / DATABASE).stat().st_size
    try:
        with (folder / WAL).open("rb", buffering=0) as wal:
            header = wal.read(_HEADER.size)
            logged_bytes = max((commit.database_bytes for commit in read_commits(wal)), default=0)
            wal.seek(0)
            # A recorder that starts the log again meanwhile gives it another header first.
            return 0 < logged_bytes < database_bytes and wal.read(_HEADER.size) == header
    except OSError:
        return False
