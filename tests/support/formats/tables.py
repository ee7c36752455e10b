"""Spike tables, as text and as workbooks."""

import csv
from itertools import zip_longest

from openpyxl import Workbook

from support.formats.made import RATE_HZ


def save_rows(path, rows, **other_sheets):
    if path.suffix != ".xlsx":
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
        return path
    book = Workbook(write_only=True)
    for title, cells in {"first": rows, **other_sheets}.items():
        sheet = book.create_sheet(title)
        for row in cells:
            sheet.append(list(row))
    book.save(path)
    return path


def write_by_row(folder, made, suffix=".csv"):
    """As Offline Sorter exports it, with a gaps.csv beside it."""
    ticks, index = made.merged()
    columns = made.column("tetrode")[index], made.column("number")[index], ticks / RATE_HZ
    rows = [
        ("Channel", "Unit", "Time (s)"),
        *zip(*(each.tolist() for each in columns), strict=True),
    ]
    pause = made.runs[0][1] / RATE_HZ, made.runs[-1][0] / RATE_HZ
    save_rows(folder / "gaps.csv", [("start_s", "stop_s"), pause][: len(made.runs)])
    return save_rows(folder / f"spikes{suffix}", rows), [
        f"ch{u.tetrode}#{u.number}" for u in made.units
    ]


def write_by_column(folder, made, suffix=".csv"):
    names = [f"sig{unit.tetrode:03d}{unit.letter.replace('U', 'i')}" for unit in made.units]
    rows = zip_longest(*(unit.seconds.tolist() for unit in made.units))
    return save_rows(folder / f"a{suffix}", [names, *rows]), names
