"""Finds a table's header, and with it the separator and the columns."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from bmiloop.arrays import Bools
from bmiloop.errors import InputError
from bmiloop.readers.limits import shorten
from bmiloop.readers.table.cells import MAX_ROW_BYTES, Rows, split_line, split_rows
from bmiloop.readers.table.source import Source

MAX_HEADER_LINE = 200
SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")

# The power of ten that turns a time column into nanoseconds, by the end of its name.
SECONDS = 9
NS_DIGITS = {
    **dict.fromkeys(["s", "sec", "seconds"], SECONDS),
    **dict.fromkeys(["ms", "msec", "milliseconds"], 6),
    **dict.fromkeys(["us", "usec", "\u03bcs", "microseconds"], 3),
}

_SEPARATORS = ",;\t| "  # spaces last, because a title's words can look like a header


@dataclass(frozen=True)
class Layout:
    """How a table is written: its separator and its header."""

    source: Source
    separator: str
    titles: tuple[str, ...]  # the lines above the header
    names: tuple[str, ...]  # of the columns, in lower case with underscores
    width: int  # columns, including unnamed ones at the end

    @property
    def path(self) -> Path:
        return self.source.path

    def rows(self) -> Iterator[Rows]:
        """Everything below the header. Each call starts again."""
        header_line = len(self.titles) + 1
        texts = self.source.pieces()
        below = next(texts).split("\n", header_line)[header_line:]
        return split_rows(self.path, chain(below, texts), self.separator, header_line + 1)

    def aligned(self, rows: Rows) -> Bools:
        """Which rows have their cells under the header's names."""
        if self.separator == " ":
            # Between spaces an empty cell cannot be seen, so a short row may have shifted left.
            return np.equal(rows.width, self.width)
        return rows.width <= self.width

    def is_skippable(self, cells: list[str]) -> bool:
        """Whether a row is a comment, or repeats the header or a title as in joined files."""
        return (
            _is_comment(cells)
            or _names(self.separator.join(cells), self.separator) == self.names
            or any(cells == split_line(title, self.separator) for title in self.titles)
        )

    def misaligned(self, cells: list[str]) -> str:
        """Say what is wrong with a row that has too many or too few cells."""
        return (
            f"{shorten(self.separator.join(cells))} does not have the header's {self.width} "
            f"cells, but {len(cells)}. Name every column, and put quotes around any value that "
            f"holds {self.separator!r}, such as a time with a decimal or thousands separator."
        )

    def require_one(self, columns: list[int]) -> int:
        """The only one of these columns. Two that give the same thing are an error."""
        if len(columns) > 1:
            rivals = " and ".join(self.names[column] for column in columns)
            raise self.error(
                len(self.titles) + 1,
                f"the columns {rivals} give the same thing, and may disagree. "
                "Keep one, and remove or rename the rest.",
            )
        return columns[0]

    def error(self, line: int, problem: str) -> InputError:
        """An error that gives the file and the line, and then the problem."""
        place = "line" if self.source.sheet is None else f"{self.source.sheet}, row"
        return InputError(f"{self.path}, {place} {line}: {problem}")


def find_layout(source: Source, is_header: Callable[[tuple[str, ...]], bool]) -> Layout | None:
    """Find the header: the first line whose column names satisfy `is_header`."""
    lines = first_lines(source)
    for separator in separators(lines):
        for index, line in enumerate(lines):
            if is_header(_names(line, separator)):
                return layout_at(source, lines, index, separator)
    return None


def first_lines(source: Source) -> list[str]:
    """The lines among which the header must be."""
    return next(source.pieces(), "").split("\n", MAX_HEADER_LINE)[:MAX_HEADER_LINE]


def separators(lines: list[str]) -> str:
    """The separators to try, beginning with any that the first line declares."""
    declared = re.match(r'"?sep=(.)', lines[0], re.IGNORECASE | re.ASCII)
    return (declared[1] if declared and declared[1].isascii() else "") + _SEPARATORS


def layout_at(source: Source, lines: list[str], index: int, separator: str) -> Layout:
    """The layout of a table whose header is `lines[index]`."""
    names = _names(lines[index], separator)
    unnamed = 0 if separator == " " else _trailing_cells(lines[index], separator)
    return Layout(source, separator, tuple(lines[:index]), names, len(names) + unnamed)


def header_cells(line: str, separator: str) -> list[str]:
    """The names in a header, as they are written."""
    line = line.lstrip("#%")  # NumPy and MATLAB scripts write the header as a comment
    if separator == " ":
        line = re.sub(r"(?<=\w) +(?=[(\[])", "_", line)  # so that 'time (ms)' stays one name
    return split_line(line, separator)


def plain_name(name: str) -> str:
    """A column's name in one spelling: 'Time (ms)', 'timeMs' and 'TIME_MS' give 'time_ms'."""
    name = re.sub(r"(?<=[Tt]ime)(?=[SM])|(?<=[a-z])(?=Time|M[Ss]\b|S\b)", "_", name)
    return "_".join(re.findall(r"[^\W_]+", name.casefold()))


def _names(line: str, separator: str) -> tuple[str, ...]:
    return tuple(map(plain_name, header_cells(line, separator)))


def _is_comment(cells: list[str]) -> bool:
    # A spreadsheet also writes hashes for an error, and for a number too wide for its column.
    first = cells[0]
    lost_value = SPREADSHEET_ERROR.fullmatch(first) or (len(cells) > 1 and not first.strip("#"))
    return first.startswith("#") and not lost_value


def _trailing_cells(line: str, separator: str) -> int:
    return line[len(line.rstrip(f'{separator} "')) :].count(separator)


def no_header(source: Source, wanted: str) -> InputError:
    """The error for a table without its header. `wanted` tells the user what to write."""
    path, lines = source.path, first_lines(source)
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    if not filled:
        return InputError(f"{path} is blank. Check that it is the file you meant.")
    near_misses = (item for item in filled if re.search("unit|time|start", item[1], re.IGNORECASE))
    number, line = next(near_misses, filled[0])
    if len(line.encode()) >= MAX_ROW_BYTES:
        found = f"Line {number} is longer than the limit of {MAX_ROW_BYTES:,} bytes"
    else:
        found = f"Line {number} reads {shorten(line)}"
    return InputError(
        f"{path} has no header with the columns that are needed. {found}. Within the first "
        f"{MAX_HEADER_LINE} lines, {wanted}."
    )
