"""From a table's rows to entries, even if the file is older than a table or a column."""

import json
import sqlite3
from collections.abc import Iterable
from typing import Any, TypeVar

import msgspec

from bmiloop.codec import unpack_array
from bmiloop.messages import Message, UsedElectrodes
from bmiloop.session.layout import ENTRY_TYPES, table_of

Kind = TypeVar("Kind", bound=Message)

# What reading a damaged row, or making an entry of it, can raise.
UNREADABLE = sqlite3.Error, ValueError, TypeError, msgspec.ValidationError


def to_entry(kind: type[Kind], values: Iterable[Any]) -> Kind:
    """The entry that a row's values make, without its seq. Raise if one has the wrong type."""
    if kind is UsedElectrodes:
        values = map(json.loads, values)
    row = [kind.__struct_config__.tag, *values]
    return msgspec.convert(row, kind, strict=False, dec_hook=unpack_array)


def supply_later_additions(db: sqlite3.Connection) -> bool:
    """Make temporary views for the tables and columns that an older file lacks.

    A missing table reads as empty, and a missing column as its default. Return whether that
    mended anything, so that a failed read is worth another try.
    """
    try:
        return _create_views(db)
    except UNREADABLE:
        return False


def _create_views(db: sqlite3.Connection) -> bool:
    supplied = False
    for kind in ENTRY_TYPES:
        table, fields = table_of(kind), msgspec.structs.fields(kind)
        present = [name for _, name, *_ in db.execute(f"PRAGMA table_info({table})")]
        names = ["seq", *kind.__struct_fields__]
        added = fields[len(present) - 1 :]
        if not present:
            select = f"{', '.join(f'NULL AS {name}' for name in names)} WHERE 0"
        elif added and present == names[: len(present)] and not any(f.required for f in added):
            quoted = (db.execute("SELECT quote(?)", [f.default]).fetchone()[0] for f in added)
            defaults = (f"{value} AS {f.name}" for value, f in zip(quoted, added, strict=True))
            select = f"*, {', '.join(defaults)} FROM main.{table}"
        else:
            continue
        db.execute(f"CREATE TEMP VIEW {table} AS SELECT {select}")
        supplied = True
    return supplied
