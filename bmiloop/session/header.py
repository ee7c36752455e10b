"""What a session says about itself, and whether this release is new enough to read it."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Literal, NamedTuple, get_args, get_origin

import msgspec
from pydantic import ValidationError

from bmiloop.engine.versions import RULES_VERSION
from bmiloop.errors import InputError
from bmiloop.protocol import Protocol
from bmiloop.session.checks import Query, unreadable
from bmiloop.session.layout import (
    APPLICATION_ID,
    DATABASE,
    ENTRY_COUNT,
    ENTRY_TYPES,
    FORMAT_VERSION,
    Meta,
    table_of,
)
from bmiloop.session.rows import UNREADABLE


class Header(NamedTuple):
    """What must be known of a session before its entries can be read."""

    format_version: int
    meta: Meta
    protocol: Protocol


def read_header(folder: Path, query: Query) -> Header:
    """Read the header. Refuse a file that is no session, or is in a later format."""
    format_version = _read_format_version(folder, query)
    try:
        rows = query(f"SELECT key, value FROM meta WHERE key != '{ENTRY_COUNT}'")
        meta = msgspec.convert({key: json.loads(value) for key, value in rows}, Meta)
        return Header(format_version, meta, _read_protocol(folder, meta))
    except UNREADABLE as error:
        what = "the table meta, with its protocol and seed, is beyond reading: "
        raise unreadable(folder, error, what) from None


def require_known_entries(folder: Path, db: sqlite3.Connection, meta: Meta) -> None:
    """Refuse a session whose later rules logged something that this release has no name for.

    Read as usual, such entries would be taken for damage and left out.
    """
    if meta.rules_version > RULES_VERSION and (unknown := next(_unknown_entries(db), None)):
        raise InputError(
            f"{folder} ran under version {meta.rules_version} of the rules, and this bmiloop "
            f"does not know its {unknown}. Upgrade bmiloop to open it."
        )


def _read_format_version(folder: Path, query: Query) -> int:
    try:
        ((application_id,),) = query("PRAGMA application_id")
        ((format_version,),) = query("PRAGMA user_version")
        if application_id != APPLICATION_ID:
            raise ValueError(f"{DATABASE} is empty, or was not written by bmiloop")
    except UNREADABLE as error:
        raise unreadable(folder, error) from None
    if format_version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has session format {format_version}, and this bmiloop "
            f"reads up to format {FORMAT_VERSION}. Upgrade bmiloop to open it."
        )
    return int(format_version)


def _read_protocol(folder: Path, meta: Meta) -> Protocol:
    try:
        return Protocol.model_validate(meta.protocol)
    except ValidationError as error:
        writer = meta.versions.get("bmiloop")
        if writer == version("bmiloop") and meta.rules_version <= RULES_VERSION:
            raise  # this release stores only protocols that it accepts, so this one is garbled
        key = ".".join(map(str, error.errors()[0]["loc"])) or "a table"
        raise InputError(
            f"{folder} was written by bmiloop {writer}, and this one does not know what "
            f"its protocol gives for {key}. Upgrade bmiloop to open it."
        ) from None


def _unknown_entries(db: sqlite3.Connection) -> Iterator[str]:
    """Name each unknown table of entries, and each unknown event kind, outcome and the like.

    What cannot be read is passed over here, since it is reported as damage later.
    """
    known_tables = {"meta", *map(table_of, ENTRY_TYPES)}
    with suppress(*UNREADABLE):
        for (table,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'"):
            is_new = table not in known_tables and str(table).isidentifier()
            if is_new and db.execute(f'SELECT 1 FROM "{table}"').fetchone():
                yield f"table {table}"
    for kind in ENTRY_TYPES:
        for field in msgspec.structs.fields(kind):
            if words := _literal_values(field.type):
                with suppress(*UNREADABLE):
                    for (word,) in db.execute(f"SELECT {field.name} FROM {table_of(kind)}"):
                        if word not in words:
                            yield f"{field.name} {word!r} in {table_of(kind)}"


def _literal_values(annotation: object) -> set[object]:
    """The values that a Literal, or a union of them, allows. Other types give none."""
    if get_origin(annotation) is Literal:
        return set(get_args(annotation))
    return {value for part in get_args(annotation) for value in _literal_values(part)}
