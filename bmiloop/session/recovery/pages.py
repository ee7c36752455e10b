"""Rows straight from the pages of a SQLite file; see https://sqlite.org/fileformat2.html.

SQLite reaches a row only through the pages above it. Those are often written later than the row,
so a file that is cut short can hold an hour of rows that no query finds.
"""

import struct
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

from bmiloop.session.wal import read_commits

_INTERIOR, _LEAF = b"\x05", b"\x0d"
_FILE_HEADER_BYTES = 100
_USUAL_PAGE_BYTES = 4096
_NUMBER_BYTES = 0, 1, 2, 3, 4, 6, 8, 8, 0, 0  # by serial type
_GARBLED = IndexError, ValueError, struct.error


class Row(NamedTuple):
    """A row as the file stores it. In a table of entries, the rowid is the entry's seq."""

    rowid: int
    values: list[Any]


class Pages:
    """The pages of a database, with those of its write-ahead log laid over them.

    Among the rows that it gives, None stands for a place at which some could not be read.
    """

    def __init__(self, file: BinaryIO, wal: BinaryIO) -> None:
        header = file.read(_FILE_HEADER_BYTES)
        self._page_bytes = int.from_bytes(header[16:18])
        if self._page_bytes == 1:
            self._page_bytes = 65_536
        self.version_and_id: tuple[int, int] | None = None  # None if the header is lost
        if header.startswith(b"SQLite format 3\0") and self._page_bytes.bit_count() == 1:
            self.version_and_id = struct.unpack_from(">i4xi", header, 60)
        else:
            self._page_bytes = _USUAL_PAGE_BYTES
        self._places = {
            number: (file, offset)
            for number, offset in enumerate(range(0, file.seek(0, 2), self._page_bytes), 1)
        }
        for commit in read_commits(wal):
            self._places |= {number: (wal, offset) for number, offset in commit.offsets.items()}
        self._visited: set[int] = set()

    def tree(self, root: int) -> Iterator[Row | None]:
        """The rows of the table that starts at the page `root`, in order."""
        waiting = [root]
        while waiting:
            number = waiting.pop()
            page = self._read(number)
            start = _FILE_HEADER_BYTES if number == 1 else 0
            page_type = page[start : start + 1]
            if number in self._visited or page_type not in (_INTERIOR, _LEAF):
                yield None
                continue
            self._visited.add(number)
            if page_type == _LEAF:
                yield from self._rows(page, start)
            else:
                children = [*_cells(page, start, 12), start + 8]
                waiting += (int.from_bytes(page[at : at + 4]) for at in reversed(children))

    def orphans(self) -> Iterator[list[Row | None]]:
        """The rows of each page that no tree has led to."""
        for number in sorted(self._places.keys() - self._visited):
            if (page := self._read(number)).startswith(_LEAF):
                yield list(self._rows(page, 0))

    def _read(self, number: int) -> bytes:
        if number not in self._places:
            return b""
        file, offset = self._places[number]
        file.seek(offset)
        return file.read(self._page_bytes)

    def _rows(self, page: bytes, start: int) -> Iterator[Row | None]:
        for at in _cells(page, start, 8):
            try:
                size, at = _varint(page, at)
                rowid, at = _varint(page, at)
                yield Row(rowid, _values(self._payload(page, at, size)))
            except _GARBLED:
                yield None
        if len(page) < self._page_bytes:
            yield None

    def _payload(self, page: bytes, at: int, size: int) -> bytes:
        """A row's bytes. What does not fit on its page follows in a chain of overflow pages."""
        # The file format's own formula for how many of the bytes stay on the page.
        most, least = self._page_bytes - 35, (self._page_bytes - 12) * 32 // 255 - 23
        local = size if size <= most else least + (size - least) % (self._page_bytes - 4)
        local = local if local <= most else least
        payload, link = bytearray(page[at : at + local]), page[at + local : at + local + 4]
        followed: set[bytes] = set()
        while size > local and len(payload) < size and link not in followed:
            followed.add(link)
            overflow = self._read(int.from_bytes(link))
            link = overflow[:4]
            payload += overflow[4:]
        if len(payload) < size:
            raise ValueError("the row is cut short")
        return bytes(payload[:size])


def _cells(page: bytes, start: int, header_bytes: int) -> list[int]:
    """Where on the page each of its cells begins."""
    first, count = start + header_bytes, int.from_bytes(page[start + 3 : start + 5])
    stop = min(first + 2 * count, len(page))
    return [int.from_bytes(page[at : at + 2]) for at in range(first, stop, 2)]


def _varint(data: bytes, start: int) -> tuple[int, int]:
    """Read one of SQLite's numbers of variable length. Give it, and where it ends."""
    number = 0
    for at in range(start, start + 8):
        number = number << 7 | data[at] & 0x7F
        if data[at] < 0x80:
            return number, at + 1
    raise ValueError("no size or seq is this large")


def _values(record: bytes) -> list[Any]:
    header_bytes, header_at = _varint(record, 0)
    values: list[Any] = []
    at = header_bytes
    while header_at < header_bytes:
        serial, header_at = _varint(record, header_at)
        size = (serial - 12) // 2 if serial >= 12 else _NUMBER_BYTES[serial]
        data, at = record[at : at + size], at + size
        if serial >= 12:
            values.append(data.decode() if serial % 2 else data)
        elif serial == 7:
            values.append(struct.unpack(">d", data)[0])
        elif size:
            values.append(int.from_bytes(data, signed=True))
        else:
            values.append(serial - 8 if serial else None)  # types 8 and 9 are 0 and 1; 0 is NULL
    if at != len(record):
        raise ValueError("the values do not fill the row")
    return values
