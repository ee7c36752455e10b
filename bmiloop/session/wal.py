"""SQLite's write-ahead log, laid out as in https://sqlite.org/fileformat2.html.

A healthy session has one while it runs, so every read checks that it belongs to the database.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from bmiloop.session.layout import DATABASE, WAL

# The size of a page, and the salt: a random mark that changes whenever the log is started again.
_HEADER = struct.Struct(">8xI4x8s8x")
# The page's number, the database's size in pages if this frame commits (or else 0), and the salt.
_FRAME = struct.Struct(">II8s8x")


class Commit(NamedTuple):
    """One transaction in the write-ahead log."""

    offsets: dict[int, int]  # where in the log each page that it changed lies
    database_bytes: int


def read_commits(wal: BinaryIO) -> Iterator[Commit]:
    """Each whole transaction, in order. Frames left over from an earlier use end the log."""
    end = wal.seek(0, 2)
    wal.seek(0)
    page_bytes, salt = _HEADER.unpack(wal.read(_HEADER.size).ljust(_HEADER.size))
    if not page_bytes:
        return
    frame_bytes = _FRAME.size + page_bytes
    offsets = {}
    for offset in range(_HEADER.size, end - frame_bytes + 1, frame_bytes):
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
            # If the header has changed, a live recorder restarted the log while we read it.
            return 0 < logged_bytes < database_bytes and wal.read(_HEADER.size) == header
    except OSError:
        return False
