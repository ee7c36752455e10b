"""NWB's tables of epochs, trials and invalid times, as sheets."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any, get_args

import numpy as np

from bmiloop.clock import MAX_TIME_NS, NS_PER_S, format_seconds
from bmiloop.errors import InputError
from bmiloop.messages import BlockKind
from bmiloop.readers.nwb.columns import is_plain, read_texts, read_whole, row_edges, text
from bmiloop.readers.recording import Break
from bmiloop.readers.sheet import Sheet
from bmiloop.readers.times import seconds_to_ns

MAX_CELLS = 2_000_000


def read_intervals(path: Path, table: Any, origin_ns: int) -> Sheet:
    """The columns that hold one number or text per row. Tags give a label, and a kind of block."""
    names = [name for name in map(text, table.attrs["colnames"]) if is_plain(table, name)]
    if len(table["id"]) * len(names) + len(table.get("tags", ())) > MAX_CELLS:
        raise InputError(
            f"In {path}, {table.name} has more than the limit of {MAX_CELLS:,} cells. "
            "Save the file without it."
        )
    columns = {}
    for name in names:
        if name.endswith(("_time", "_times")) and table[name].dtype.kind in "iuf":
            columns[name] = _exact_seconds(path, read_whole(path, table[name]), origin_ns)
        else:
            columns[name] = read_texts(path, table[name])
    if "tags_index" in table:
        tags = read_texts(path, table["tags"])
        rows = [tags[start:stop] for start, stop in pairwise(row_edges(path, table, "tags"))]
        columns.setdefault("label", [" ".join(row) for row in rows])
    else:
        rows = [[label] for label in columns.get("label", [])]
    if any(kinds := [*map(_kind_of, rows)]):
        columns.setdefault("kind", kinds)
    return Sheet.of(path, table.name, columns)


def as_breaks(sheet: Sheet) -> list[Break]:
    """The rows of invalid_times."""
    reasons = sheet.text("reason") if sheet.has("reason") else ["marked invalid"] * len(sheet)
    return [Break(*span, reason) for span, reason in zip(sheet.spans_ns(), reasons, strict=True)]


def _exact_seconds(path: Path, seconds: np.ndarray[Any, Any], origin_ns: int) -> list[str]:
    """A value that is no time stays as it is: it matters only if its column is ever used."""
    is_time = np.abs(seconds.astype(float)) < MAX_TIME_NS / NS_PER_S
    times_ns = seconds_to_ns(path, np.where(is_time, seconds, 0)) + origin_ns
    cells = zip(times_ns.tolist(), is_time.tolist(), seconds, strict=True)
    return [format_seconds(ns) if is_exact else text(value) for ns, is_exact, value in cells]


def _kind_of(tags: list[str]) -> str:
    """The one kind of block that these tags name, as 'BMI' and 'bmi_block_2' do; or else ''."""
    words = {re.sub(r"([ _-]?block)?[ _#-]*\d*$", "", tag.strip().lower()[:40]) for tag in tags}
    kinds = words.intersection(get_args(BlockKind))
    return kinds.pop() if len(kinds) == 1 else ""
