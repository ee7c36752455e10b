"""Excel's .xlsx workbooks, whose sheets are turned into comma-separated text.

A formula gives the value that Excel last stored for it. Nothing is calculated, and no macro is run.
"""

import csv
import re
import zipfile
from collections.abc import Callable, Iterator
from copy import copy
from functools import partial
from io import StringIO
from itertools import islice, tee
from pathlib import Path
from typing import Any

from bmiloop.errors import InputError
from bmiloop.readers.damage import damaged, explaining_damage
from bmiloop.readers.limits import check_size

MAX_CELLS = 10_000_000  # in the rectangle from A1 to a sheet's furthest cell

_FORMAT = "an Excel workbook"
_ROWS_PER_PIECE = 10_000


def is_workbook(path: Path) -> bool:
    """Whether this is one, by what it holds."""
    if not (path.is_file() and zipfile.is_zipfile(path)):
        return False
    with explaining_damage(path, "a zip archive"), zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def read_workbook(path: Path) -> dict[str, Callable[[], Iterator[str]]]:
    """Each visible sheet's name, with a function that gives its text in pieces."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with explaining_damage(path, _FORMAT):
        _check_limits(path)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            sheets = {
                each.name: book.get_sheet_by_name(each.name, load_merged_cells=False)
                for each in book.sheets_metadata
                if each.typ == SheetTypeEnum.WorkSheet and each.visible == SheetVisibleEnum.Visible
            }
    if not sheets:
        raise damaged(path, _FORMAT, "it has no visible sheet")
    # A table is gone through several times. Copies of a tee share what was converted before.
    return {name: partial(copy, tee(_pieces(sheet), 1)[0]) for name, sheet in sheets.items()}


def _check_limits(path: Path) -> None:
    """The library makes room for all cells up to the furthest, so a stray one can fill memory."""
    with zipfile.ZipFile(path) as archive:
        members = [each for each in archive.infolist() if each.filename.endswith(".xml")]
        check_size(f"Unpacked, {path}", sum(each.file_size for each in members))
        n_cells = 0
        for member in (each for each in members if "worksheets/" in each.filename):
            xml = archive.read(member)
            if last_row := re.compile(rb"[^>]*? r=.[A-Z]*(\d+)").match(
                xml, max(xml.rfind(b"c r="), 0)
            ):
                wide = set(re.findall(rb" r=.([A-Z]{2,3}|[I-Z])\d", xml)) or {b"H"}
                n_cells += int(last_row[1]) * max(map(_column_number, wide))
    if n_cells > MAX_CELLS:
        raise InputError(
            f"{path} reaches over more than the limit of {MAX_CELLS:,} cells. Clear any stray cell "
            "far from the table, or save the sheet as CSV."
        )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(letters[::-1]))


def _pieces(sheet: Any) -> Iterator[str]:
    rows = sheet.iter_rows() if sheet.height else iter(())
    while piece := list(islice(rows, _ROWS_PER_PIECE)):
        writer = csv.writer(text := StringIO(), lineterminator="\n")
        writer.writerows([*map(_cell, row)] for row in piece)
        yield text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, float):
        # Arithmetic in the sheet can leave 0.3 as 0.29999999999999993, which would round down.
        return int(value) if value.is_integer() and abs(value) < 2**63 else round(value, 9)
    return value.replace("\n", " ").replace("\r", "") if isinstance(value, str) else value
