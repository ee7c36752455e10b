"""Where a table's text comes from: a text file, or each sheet of a workbook."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from bmiloop.errors import InputError
from bmiloop.readers.table.workbook import is_workbook, read_workbook
from bmiloop.text import detect_encoding, is_text, open_input, stream_text

# What spreadsheets and word processors put in place of plain characters.
_TYPOGRAPHY = {
    "\N{NO-BREAK SPACE}": " ",
    "\N{NARROW NO-BREAK SPACE}": " ",
    "\N{THIN SPACE}": " ",
    "\N{MINUS SIGN}": "-",
    "\N{ZERO WIDTH SPACE}": "",
    "\N{ZERO WIDTH NO-BREAK SPACE}": "",  # the byte-order mark of a file appended to another
}


class Source(NamedTuple):
    """The text of one table."""

    path: Path
    encoding: str
    stream: Callable[[], Iterator[str]]
    sheet: str | None = None  # its name, in a file that holds several

    def pieces(self) -> Iterator[str]:
        """The text in pieces, with plain characters. Each call starts again."""
        for text in self.stream():
            for fancy, plain in _TYPOGRAPHY.items():
                text = text.replace(fancy, plain)
            yield text


def open_sources(path: Path) -> list[Source]:
    """The tables in a file."""
    if is_workbook(path):
        sheets = read_workbook(path).items()
        return [Source(path, "utf-8", pieces, name) for name, pieces in sheets]
    with open_input(path) as file:
        if not is_text(file.read(512)):
            raise InputError(f"{path} is not a text table or an .xlsx workbook. Save it as one.")
    encoding = detect_encoding(path)
    return [Source(path, encoding, partial(stream_text, path, encoding))]
