"""Splits delimited text into rows and cells, quoted as in RFC 4180.

Blank rows are dropped, and so are spaces around a cell and empty cells at the end of a row.
As a separator, a space stands for any run of spaces and tabs.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bmiloop.arrays import Bools, Int64s
from bmiloop.errors import InputError
from bmiloop.jit import kernel

MAX_ROW_BYTES = 65_536

Bytes: TypeAlias = np.ndarray[Any, np.dtype[np.uint8]]

_NEWLINE, _SPACE, _QUOTE = b'\n "'


class Column(NamedTuple):
    """One cell of each row, as stretches of UTF-8."""

    text: Bytes
    start: Int64s
    stop: Int64s

    def cell(self, row: int) -> str:
        """The text of one cell."""
        return self.text[self.start[row] : self.stop[row]].tobytes().decode()

    def cells(self) -> list[str]:
        """The text of every cell."""
        text = self.text.data
        edges = zip(self.start.tolist(), self.stop.tolist(), strict=True)
        return [str(text[start:stop], "utf-8") for start, stop in edges]

    def select(self, rows: np.ndarray[Any, Any]) -> "Column":
        """The cells of some rows, chosen by a mask or by indices."""
        return Column(self.text, self.start[rows], self.stop[rows])


@dataclass(frozen=True)
class Rows:
    """Rows of cells, kept in a few flat arrays because a string for each cell would be slow."""

    text: Bytes  # every cell, end to end
    edges: Int64s  # cell i is text[edges[i] : edges[i + 1]]
    first_cell: Int64s  # of each row
    width: Int64s  # of each row, up to its last cell that is not empty
    line: Int64s  # on which each row begins

    def column(self, index: int) -> Column:
        """One cell of each row. Rows that are too short give empty cells."""
        start, stop = np.empty((2, len(self.width)), np.int64)
        _find_cells(self.edges, self.first_cell, self.width, index, start, stop)
        return Column(self.text, start, stop)

    def cells(self, row: int) -> list[str]:
        """The text of one row's cells."""
        edges = self.edges[self.first_cell[row] :][: self.width[row] + 1]
        return Column(self.text, edges[:-1], edges[1:]).cells()

    def select(self, rows: np.ndarray[Any, Any]) -> "Rows":
        """Some rows, chosen by a mask or by indices."""
        return Rows(self.text, self.edges, self.first_cell[rows], self.width[rows], self.line[rows])


def begins_with(column: Column, characters: bytes) -> Bools:
    """Which cells begin with one of these characters."""
    begins = column.stop > column.start
    begins[begins] = np.isin(column.text[column.start[begins]], list(characters))
    return begins


def join_rows(parts: Iterable[Rows]) -> Rows:
    """All the rows as one, without the spare room that each part has."""
    empty = np.zeros(0, np.int64)
    pieces = [(np.zeros(0, np.uint8), np.zeros(1, np.int64), empty, empty, empty)]
    size = cell_count = 0
    for rows in parts:
        ends = rows.edges[1 : rows.first_cell[-1] + rows.width[-1] + 1]
        text, first_cell = rows.text[: ends[-1]], rows.first_cell + cell_count
        pieces.append((text, ends + size, first_cell, rows.width.copy(), rows.line.copy()))
        size, cell_count = size + len(text), cell_count + len(ends)
    return Rows(*map(np.concatenate, zip(*pieces, strict=True)))


def split_line(line: str, separator: str) -> list[str]:
    """The cells of one line; none if its quotes do not pair up."""
    rows, _, _ = _split_block(f"{line}\n".encode(), separator, first_line=1)
    return rows.cells(0) if len(rows.line) else []


def split_rows(path: Path, texts: Iterable[str], separator: str, first_line: int) -> Iterator[Rows]:
    """The rows of a text that may be cut into pieces anywhere."""
    rest, line = b"", first_line
    for text in chain(texts, "\n"):
        block = rest + text.encode()
        rows, used, line = _split_block(block, separator, line)
        if len(rows.line):
            yield rows
        rest = block[used:]
        if len(rest) > MAX_ROW_BYTES:
            break
    if len(rest.partition(b"\n")[0]) >= MAX_ROW_BYTES:
        raise InputError(
            f"{path}, line {line}: the line is longer than the limit of {MAX_ROW_BYTES:,} bytes. "
            "A table has one row on each line."
        )
    if rest:
        raise InputError(
            f'{path}, line {line}: a cell that opens with a quote (") does not end with one. '
            "Close the quote, or remove it."
        )


def _split_block(block: bytes, separator: str, first_line: int) -> tuple[Rows, int, int]:
    source = np.frombuffer(block, np.uint8)[: block.rfind(b"\n") + 1]
    text = np.empty(len(source), np.uint8)
    edges = np.empty(len(source) + 1, np.int64)
    rows = np.empty((3, len(source) // 2 + 1), np.int64)
    count, used, next_line = _split(source, ord(separator), first_line, text, edges, rows)
    return Rows(text, edges, *rows[:, :count]), used, next_line


@kernel
def _find_cells(
    edges: Int64s, first_cell: Int64s, width: Int64s, index: int, start: Int64s, stop: Int64s
) -> None:
    for row in range(len(width)):
        start[row] = edges[np.uint64(first_cell[row] + min(index, width[row]))]
        stop[row] = edges[np.uint64(first_cell[row] + min(index + 1, width[row]))]


@kernel
def _split(
    source: Bytes, separator: int, line: int, text: Bytes, edges: Int64s, rows: Int64s
) -> tuple[int, int, int]:
    """Fill the fields of Rows from `source`, which ends in a newline.

    Stops before a row that is unfinished, badly quoted or too long. Returns the number of rows
    made, the number of bytes used, and the line that comes next.
    """
    at = size = cell_count = row_count = 0  # `at` counts bytes of source, and `size` of text
    edges[0] = 0
    while at < len(source):
        row_start, first_cell, first_line, width = at, cell_count, line, 0
        byte = 0
        while byte != _NEWLINE:
            cell_start = kept = size  # text[kept:size] is trailing space
            quoted = closed = False
            while True:
                if at == len(source):
                    return row_count, row_start, first_line
                # Unsigned indices spare numba its test for a negative one.
                byte = source[np.uint64(at)]
                at += 1
                if byte > _QUOTE and byte != separator and not closed:  # as nearly all bytes are
                    text[np.uint64(size)] = byte
                    kept = size = size + 1
                    continue
                if byte == _QUOTE and (quoted or size == cell_start) and not closed:
                    if not quoted or source[at] != _QUOTE:
                        closed = quoted  # this quote opens the cell, or else closes it
                        quoted = not quoted
                        continue
                    at += 1  # a doubled quote stands for one
                elif quoted:
                    if byte == _NEWLINE:
                        line += 1
                elif byte == _NEWLINE or (byte == separator and separator != _SPACE):
                    break
                elif byte <= _SPACE:
                    if separator == _SPACE and (closed or size > cell_start):
                        break
                elif closed:  # text after the closing quote
                    return row_count, row_start, first_line
                if byte > _SPACE or size > cell_start:
                    text[size] = byte
                    size += 1
                    if byte > _SPACE:
                        kept = size
            size = kept
            cell_count += 1
            edges[cell_count] = size
            if size > cell_start:
                width = cell_count - first_cell
        if at - row_start > MAX_ROW_BYTES:
            return row_count, row_start, first_line
        line += 1
        if width:
            rows[0, row_count] = first_cell
            rows[1, row_count] = width
            rows[2, row_count] = first_line
            row_count += 1
    return row_count, at, line
