"""The tables that go with a recording: blocks, trials, epochs and behaviour.

They are read as spike tables are, but whole, and a column is parsed only when it is asked for.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

import numpy as np

from bmiloop.arrays import Bools, Float64s, Int64s
from bmiloop.errors import InputError
from bmiloop.readers.files import file_bytes
from bmiloop.readers.limits import CONTROL_CHARACTER, check_size, shorten
from bmiloop.readers.table.cells import Rows, begins_with, join_rows
from bmiloop.readers.table.decimals import NOT_A_NUMBER, NUMBER, ONE_GROUP, TOO_LARGE
from bmiloop.readers.table.labels import MISSING, is_summary, plain_label
from bmiloop.readers.table.layout import (
    NS_DIGITS,
    SECONDS,
    Layout,
    find_layout,
    no_header,
    plain_name,
)
from bmiloop.readers.table.notation import Notation, ambiguity, find_notation
from bmiloop.readers.table.source import Source, open_sources
from bmiloop.text import CODE_PAGES, looks_western
from bmiloop.units import list_names

_SYNONYMS = {"start": "start|begin", "stop": "stop|end", "time": "time|timestamps?|t"}
_UNITS = "|".join(NS_DIGITS)
_BLANKS = MISSING | {"none", "#n/a"}


class Sheet:
    """A table in memory, whose columns are asked for by name.

    Names match in any case and spacing. A time column is asked for by its stem, the name without
    the unit: "start" finds start_s, start_ms, or start_time, which is in seconds as in NWB.
    """

    def __init__(self, layout: Layout, rows: Rows, origin_ns: int = 0) -> None:
        self.path = layout.path
        self.columns = tuple(filter(None, layout.names))
        self.used: set[str] = set()  # the columns that have been asked for
        self._layout, self._rows, self._origin_ns = layout, rows, origin_ns

    @classmethod
    def of(cls, path: Path, title: str, columns: Mapping[str, Sequence[str]]) -> Self:
        """Make a sheet of a table from inside another file."""
        cells = [cell.encode() for row in zip(*columns.values(), strict=True) for cell in row]
        text = np.frombuffer(bytearray().join(cells), np.uint8)
        first_cell = np.arange(0, len(cells), len(columns))
        width = np.full_like(first_cell, len(columns))
        line = np.arange(len(first_cell)) + 1
        rows = Rows(text, np.cumsum([0, *map(len, cells)]), first_cell, width, line)
        names = tuple(map(plain_name, columns))
        return cls(
            Layout(Source(path, "utf-8", lambda: iter(()), title), ",", (), names, len(names)), rows
        )

    def timed_from(self, origin_ns: int) -> "Sheet":
        """The same table, with its times counted from this moment of the recording's clock."""
        return Sheet(self._layout, self._rows, origin_ns)

    def __len__(self) -> int:
        return len(self._rows.line)

    def has(self, name: str) -> bool:
        """Whether there is a column of this name."""
        return plain_name(name) in self.columns

    def has_time(self, stem: str) -> bool:
        """Whether there is a time column with this stem."""
        return bool(_time_columns(self._layout.names, stem))

    def text(self, name: str) -> list[str]:
        """A column as labels. A line break or another control character becomes a space."""
        cells = self._rows.column(self._index(name)).cells()
        labels = {
            cell: plain_label(CONTROL_CHARACTER.sub(" ", cell)) for cell in dict.fromkeys(cells)
        }
        is_encoding_guessed = self._layout.source.encoding in CODE_PAGES
        for cell in labels:
            if is_encoding_guessed and not looks_western(cell):
                raise self.error(
                    cells.index(cell),
                    f"the letters of {shorten(cell)} depend on a code page that the file does not "
                    "name. Save it as UTF-8.",
                )
        return [labels[cell] for cell in cells]

    def text_or_blanks(self, name: str) -> list[str]:
        """A column as labels, all of them blank if there is no such column."""
        return self.text(name) if self.has(name) else [""] * len(self)

    def numbers(self, name: str) -> Float64s:
        """A column as floats, with NaN where a cell is blank."""
        index = self._index(name)
        notation = self._notation(index)
        _, blank = self._parse(index, notation, ns_digits=None)
        plain = str.maketrans({**dict.fromkeys("., '"), notation.mark: "."})
        cells = self._rows.column(index).select(~blank).cells()
        numbers = np.full(len(self), np.nan)
        numbers[~blank] = np.array("\n".join(cells).translate(plain).split(), np.float64)
        return numbers

    def times_ns(self, stem: str) -> list[int | None]:
        """A time column, exact and rounded down to the nanosecond, with None for a blank cell."""
        if not (found := _time_columns(self._layout.names, stem)):
            raise self._missing(f"{stem}_s or {stem}_ms")
        index = self._layout.require_one(found)
        ns_digits = _ns_digits(self._layout.names[index])
        times_ns, blank = self._parse(index, self._notation(index), ns_digits)
        times_ns += self._origin_ns
        self.used.add(self._layout.names[index])
        return [None if b else ns for ns, b in zip(times_ns.tolist(), blank.tolist(), strict=True)]

    def spans_ns(self) -> list[tuple[int, int]]:
        """Each row's start and stop. Neither may be blank, nor the stop before the start."""
        spans = []
        for row, (start_ns, stop_ns) in enumerate(
            zip(self.times_ns("start"), self.times_ns("stop"), strict=True)
        ):
            if start_ns is None or stop_ns is None:
                raise self.error(row, "a start or a stop is blank. Fill it in, or remove the row.")
            if stop_ns < start_ns:
                raise self.error(row, "the stop is before the start. Correct one of them.")
            spans.append((start_ns, stop_ns))
        return spans

    def error(self, row: int, problem: str) -> InputError:
        """An error that gives the file and this row's line, and then the problem."""
        return self._layout.error(self._rows.line[row], problem)

    def _index(self, name: str) -> int:
        if not self.has(name):
            raise self._missing(name)
        self.used.add(plain_name(name))
        names = enumerate(self._layout.names)
        return self._layout.require_one([i for i, found in names if found == plain_name(name)])

    def _missing(self, name: str) -> InputError:
        return InputError(f"{self.path} has no column {name}. It has: {', '.join(self.columns)}.")

    def _notation(self, index: int) -> Notation:
        """A column's decimal mark. If its own cells do not show it, the time columns may."""
        names = self._layout.names
        times = [i for i, name in enumerate(names) if re.search(f"_({_UNITS}|times?)$", name)]
        columns = [(self._rows.column(i), self._rows.line) for i in [index, *times]]
        in_seconds = index not in times or _ns_digits(names[index]) == SECONDS
        try:
            return find_notation(self._layout, columns, in_seconds=in_seconds, noun="value")
        except InputError:  # the ambiguous value may be in a time column, and not in this one
            return find_notation(self._layout, columns[:1], in_seconds=in_seconds, noun="value")

    def _parse(self, index: int, notation: Notation, ns_digits: int | None) -> tuple[Int64s, Bools]:
        """A column's values and which cells are blank. `ns_digits` is None unless it is a time."""
        column = self._rows.column(index)
        values, kinds = notation.parse(column, ns_digits or 0)
        if ns_digits is None:
            kinds[kinds == TOO_LARGE] = NUMBER
        odd = np.flatnonzero((kinds != NUMBER) & (column.stop > column.start))
        for row, cell in zip(odd.tolist(), column.select(odd).cells(), strict=True):
            if cell.casefold() not in _BLANKS:
                problem = _bad_number(cell, kinds[row], notation)
                raise self.error(row, f"in the column {self._layout.names[index]}, {problem}")
        return values, kinds == NOT_A_NUMBER


def read_sheet(
    path: Path, times: Sequence[str], *, others: Sequence[str] = (), title: str = ""
) -> Sheet:
    """Read a table that has a time column for each stem in `times`, and the columns `others`.

    One of `others` may give alternatives, as in "a|b". If several sheets of a workbook have the
    columns, the one named `title` is read.
    """
    check_size(path, file_bytes(path))
    choices = [name.split("|") for name in others]

    def is_header(names: tuple[str, ...]) -> bool:
        has_others = not any(set(names).isdisjoint(each) for each in choices)
        return has_others and all(_time_columns(names, stem) for stem in times)

    sources = open_sources(path)
    layouts = [layout for source in sources if (layout := find_layout(source, is_header))]
    if not layouts:
        columns = [*(each[0] for each in choices), *(f"{stem}_s" for stem in times)]
        wanted = f"name the columns {' and '.join(columns)}"
        raise no_header(sources[0], f"{wanted} (or _ms for milliseconds)" if times else wanted)
    layouts = [each for each in layouts if plain_name(each.source.sheet or "") == title] or layouts
    if len(layouts) > 1:
        names = list_names(str(layout.source.sheet) for layout in layouts)
        way_out = f"Name the right one {title}" if title else "Keep one"
        raise InputError(f"{path} has several sheets with these columns: {names}. {way_out}.")
    (layout,) = layouts
    rows = join_rows(layout.rows())
    keep = layout.aligned(rows)
    # Looking for comments and repeated headers row by row is slow. So look only at rows that
    # begin with '#', or have no number in a column that needs one.
    if times:
        key = _time_columns(layout.names, times[0])[0]
    else:
        key = next(index for index, name in enumerate(layout.names) if name in choices[0])
    suspect = ~begins_with(rows.column(key), b"0123456789-") | begins_with(rows.column(0), b"#")
    for row in np.flatnonzero(suspect | ~keep).tolist():
        cells = rows.cells(row)
        # A label such as #1 makes no comment, but a time such as #1.5 does.
        is_label = len(cells) > 1 and re.match(r"#\d", cells[0]) and not (times and key == 0)
        if layout.is_skippable(cells) and not (is_label and keep[row]):
            keep[row] = False
        elif not keep[row]:
            raise layout.error(rows.line[row], layout.misaligned(cells))
    rows = rows.select(keep)
    if len(rows.line) > 1 and is_summary(label := rows.cells(-1)[0]):
        problem = f"{shorten(label)} looks like a summary. Remove the row, or name it otherwise."
        raise layout.error(rows.line[-1], problem)
    return Sheet(layout, rows)


def _time_columns(names: Sequence[str], stem: str) -> list[int]:
    word = _SYNONYMS.get(stem) or re.escape(plain_name(stem))
    pattern = re.compile(f"(t_|time_)?({word})(_times?|(_times?)?_(in_)?({_UNITS}))")
    return [index for index, name in enumerate(names) if pattern.fullmatch(name)]


def _ns_digits(name: str) -> int:
    return NS_DIGITS.get(name.rpartition("_")[2], SECONDS)


def _bad_number(cell: str, kind: int, notation: Notation) -> str:
    if kind == ONE_GROUP:
        return ambiguity(cell)
    if kind == TOO_LARGE:
        return f"{shorten(cell)} is too large for any clock. Check the unit in the column's name."
    return (
        f"{shorten(cell)} is not a number such as 12{notation.mark}5, written as the others are. "
        "Correct it, or remove the row."
    )
