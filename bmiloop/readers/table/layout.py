"""Finds a spike table's header, and with it the separator and the columns."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from bmiloop.errors import InputError
from bmiloop.readers.table.cells import MAX_ROW_BYTES, Rows, split_line, split_rows
from bmiloop.text import detect_encoding, stream_text

MAX_HEADER_LINE = 200

_SEPARATORS = ",;\t| "  # spaces last, because a title's words can look like a header
_UNIT = "unit"
_NS_DIGITS = {  # the power of ten that turns a time column into nanoseconds
    **dict.fromkeys(["time_s", "time_sec", "time_seconds"], 9),
    **dict.fromkeys(["time_ms", "time_msec", "time_milliseconds"], 6),
}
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
    path: Path
    encoding: str
    separator: str
    titles: tuple[str, ...]  # the lines above the header
    names: tuple[str, ...]  # of the columns, in lower case with underscores
    width: int  # columns, including unnamed ones at the end
    unit_column: int
    time_column: int

    @property
    def ns_digits(self) -> int:
        return _NS_DIGITS[self.names[self.time_column]]

    @property
    def in_seconds(self) -> bool:
        return self.ns_digits == _NS_DIGITS["time_s"]

    def rows(self) -> Iterator[Rows]:
        """Everything below the header. Each call starts again."""
        header_line = len(self.titles) + 1
        texts = _plain_text(self.path, self.encoding)
        below = next(texts).split("\n", header_line)[header_line:]
        return split_rows(self.path, chain(below, texts), self.separator, header_line + 1)

    def is_heading(self, cells: list[str]) -> bool:
        """Whether a row repeats the header or a title, as where files were joined."""
        return _names(self.separator.join(cells), self.separator) == self.names or any(
            cells == split_line(title, self.separator) for title in self.titles
        )

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {problem}")


def find_layout(path: Path) -> Layout:
    encoding = detect_encoding(path)
    lines = next(_plain_text(path, encoding), "").split("\n")[:MAX_HEADER_LINE]
    declared = re.match(r'"?sep=(.)', lines[0], re.IGNORECASE | re.ASCII)
    first_choice = declared[1] if declared and declared[1].isascii() else ""
    for separator in first_choice + _SEPARATORS:
        for index, line in enumerate(lines):
            names = _names(line, separator)
            units = [column for column, name in enumerate(names) if name == _UNIT]
            times = [column for column, name in enumerate(names) if name in _NS_DIGITS]
            if not (units and times):
                continue
            if len(units) > 1 or len(times) > 1:
                rivals = " and ".join(names[column] for column in max(units, times, key=len))
                raise InputError(
                    f"{path}, line {index + 1}: the columns {rivals} give the same thing, "
                    "and may disagree. Keep one, and remove or rename the rest."
                )
            unnamed = 0 if separator == " " else _trailing_cells(line, separator)
            return Layout(
                path=path,
                encoding=encoding,
                separator=separator,
                titles=tuple(lines[:index]),
                names=names,
                width=len(names) + unnamed,
                unit_column=units[0],
                time_column=times[0],
            )
    raise _no_header(path, lines)


def shorten(value: str) -> str:
    """A piece of the file, as a message quotes it."""
    return repr(value if len(value) <= 60 else f"{value[:60]}...")


def _plain_text(path: Path, encoding: str) -> Iterator[str]:
    for text in stream_text(path, encoding):
        for fancy, plain in _TYPOGRAPHY.items():
            text = text.replace(fancy, plain)
        yield text


def _names(line: str, separator: str) -> tuple[str, ...]:
    """'Time (ms)', 'timeMs' and 'TIME_MS' are all 'time_ms'."""
    line = line.lstrip("#%")  # NumPy and MATLAB scripts write the header as a comment
    line = re.sub(r"(?<=[Tt]ime)(?: +(?=[(\[])|(?=[SM]))", "_", line)
    cells = split_line(line, separator)
    return tuple("_".join(re.findall(r"[^\W_]+", cell.casefold())) for cell in cells)


def _trailing_cells(line: str, separator: str) -> int:
    return line[len(line.rstrip(f'{separator} "')) :].count(separator)


def _no_header(path: Path, lines: list[str]) -> InputError:
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    if not filled:
        return InputError(f"{path} is blank. Check that it is the file you meant.")
    near_misses = (item for item in filled if re.search("unit|time", item[1], re.IGNORECASE))
    number, line = next(near_misses, filled[0])
    if len(line.encode()) >= MAX_ROW_BYTES:
        found = f"Line {number} is longer than the limit of {MAX_ROW_BYTES:,} bytes"
    else:
        found = f"Line {number} reads {shorten(line)}"
    return InputError(
        f"{path} has no header with the columns of a spike table. {found}. Within the first "
        f"{MAX_HEADER_LINE} lines, name one column unit, and another time_s (for seconds) or "
        "time_ms (for milliseconds)."
    )
