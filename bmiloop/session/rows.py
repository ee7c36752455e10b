"""From a table's rows to entries, also where the file is older than a table or a column."""

import json
import sqlite3
from collections.abc import Iterable
from typing import Any, TypeVar

import msgspec

from bmiloop.codec import unpack_array
from bmiloop.messages import Message, UsedElectrodes
from bmiloop.session.layout import ENTRY_TYPES, table_of

Kind = TypeVar("Kind", bound=Message)

UNREADABLE = sqlite3.Error, ValueError, TypeError, msgspec.ValidationError


def to_entry(kind: type[Kind], values: Iterable[Any]) -> Kind:
    row = [
        kind.__struct_config__.tag,
        *(map(json.loads, values) if kind is UsedElectrodes else values),
    ]
    return msgspec.convert(row, kind, strict=False, dec_hook=unpack_array)


def supply_later_additions(db: sqlite3.Connection) -> bool:
    """Stand temporary views in for what later releases added, and say if there was any."""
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
