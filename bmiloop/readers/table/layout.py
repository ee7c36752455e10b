"""Finds a table's header, and with it the separator and the columns."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from bmiloop.arrays import Bools
from bmiloop.errors import InputError
from bmiloop.readers.table.cells import MAX_ROW_BYTES, Rows, split_line, split_rows
from bmiloop.text import detect_encoding, stream_text

MAX_HEADER_LINE = 200
SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")

# The power of ten that turns a time column into nanoseconds, by the end of its name.
SECONDS = 9
NS_DIGITS = {
    **dict.fromkeys(["s", "sec", "seconds"], SECONDS),
    **dict.fromkeys(["ms", "msec", "milliseconds"], 6),
}

_SEPARATORS = ",;\t| "  # spaces last, because a title's words can look like a header
# What spreadsheets and word processors put in place of plain characters.
_TYPOGRAPHY = {
    "\N{NO-BREAK SPACE}": " ",
    "\N{NARROW NO-BREAK SPACE}": " ",
    "\N{THIN SPACE}": " ",
    "\N{MINUS SIGN}": "-",
    "\N{ZERO WIDTH SPACE}": "",
    "\N{ZERO WIDTH NO-BREAK SPACE}": "",  # the byte-order mark of a file appended to another
}


@dataclass(frozen=True)
class Layout:
    """How a table is written: its encoding, its separator and its header."""

    path: Path
    encoding: str
    separator: str
    titles: tuple[str, ...]  # the lines above the header
    names: tuple[str, ...]  # of the columns, in lower case with underscores
    width: int  # columns, including unnamed ones at the end

    def rows(self) -> Iterator[Rows]:
        """Everything below the header. Each call starts again."""
        header_line = len(self.titles) + 1
        texts = _plain_text(self.path, self.encoding)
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
        return InputError(f"{self.path}, line {line}: {problem}")


def find_layout(path: Path, is_header: Callable[[tuple[str, ...]], bool], wanted: str) -> Layout:
    """Find the header: the first line whose column names satisfy `is_header`.

    If there is none, the error ends with `wanted`, which tells the user what to write.
    """
    encoding = detect_encoding(path)
    lines = next(_plain_text(path, encoding), "").split("\n")[:MAX_HEADER_LINE]
    declared = re.match(r'"?sep=(.)', lines[0], re.IGNORECASE | re.ASCII)
    first_choice = declared[1] if declared and declared[1].isascii() else ""
    for separator in first_choice + _SEPARATORS:
        for index, line in enumerate(lines):
            names = _names(line, separator)
            if is_header(names):
                unnamed = 0 if separator == " " else _trailing_cells(line, separator)
                titles = tuple(lines[:index])
                return Layout(path, encoding, separator, titles, names, len(names) + unnamed)
    raise _no_header(path, lines, wanted)


def plain_name(name: str) -> str:
    """A column's name in one spelling: 'Time (ms)', 'timeMs' and 'TIME_MS' give 'time_ms'."""
    name = re.sub(r"(?<=[Tt]ime)(?=[SM])|(?<=[a-z])(?=Time|M[Ss]\b|S\b)", "_", name)
    return "_".join(re.findall(r"[^\W_]+", name.casefold()))


def shorten(value: str) -> str:
    """A piece of the file, as a message quotes it."""
    return repr(value if len(value) <= 60 else f"{value[:60]}...")


def _plain_text(path: Path, encoding: str) -> Iterator[str]:
    for text in stream_text(path, encoding):
        for fancy, plain in _TYPOGRAPHY.items():
            text = text.replace(fancy, plain)
        yield text


def _names(line: str, separator: str) -> tuple[str, ...]:
    line = line.lstrip("#%")  # NumPy and MATLAB scripts write the header as a comment
    line = re.sub(r"(?<=\w) +(?=[(\[])", "_", line)  # so that 'time (ms)' is not split at its space
    return tuple(map(plain_name, split_line(line, separator)))


def _is_comment(cells: list[str]) -> bool:
    # A spreadsheet also writes hashes for an error, and for a number too wide for its column.
    first = cells[0]
    lost_value = SPREADSHEET_ERROR.fullmatch(first) or (len(cells) > 1 and not first.strip("#"))
    return first.startswith("#") and not lost_value


def _trailing_cells(line: str, separator: str) -> int:
    return line[len(line.rstrip(f'{separator} "')) :].count(separator)


def _no_header(path: Path, lines: list[str], wanted: str) -> InputError:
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
