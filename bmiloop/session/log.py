"""Read a session's entries back, without ever changing it."""

import heapq
import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from operator import itemgetter
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from bmiloop.codec import unpack_array
from bmiloop.errors import InputError
from bmiloop.messages import Entry, Message, UsedElectrodes
from bmiloop.protocol import Protocol
from bmiloop.session.layout import (
    APPLICATION_ID,
    DATABASE,
    ENTRY_TYPES,
    FORMAT_VERSION,
    LIVE_POINTER,
    Meta,
    table_of,
)

Kind = TypeVar("Kind", bound=Message)


class DamagedSessionError(InputError):
    pass


def is_session(path: Path) -> bool:
    return (path / DATABASE).is_file() or (path.name == DATABASE and path.is_file())


class SessionLog:
    """One consistent view of a session, even while it is being recorded. Close it after use."""

    def __init__(self, path: Path) -> None:
        if not is_session(path):
            problem = f"is not a session: it has no {DATABASE}" if path.exists() else "is missing"
            raise InputError(f"{path} {problem}. Give the folder that run or replay wrote.")
        self.folder = path if path.is_dir() else path.parent
        # With no writer and no log to recover, open it as immutable: that needs no side files,
        # so it works on read-only storage too.
        in_use = any((self.folder / name).exists() for name in (LIVE_POINTER, f"{DATABASE}-wal"))
        uri = (self.folder / DATABASE).resolve().as_uri().replace("file://", "file:////", 1)
        uri = uri.replace("file://///", "file:///", 1)  # SQLite wants a share's host in the path
        with self._reporting_damage():
            self._db = sqlite3.connect(f"{uri}?{'mode=ro' if in_use else 'immutable=1'}", uri=True)
        try:
            self.meta, self.protocol = self._read_header()
        except InputError:
            self.close()
            raise

    def close(self) -> None:
        self._db.close()

    def query(self, sql: str, *parameters: object) -> Iterator[Any]:
        with self._reporting_damage():
            for row in self._db.execute(sql, parameters):  # noqa: UP028 (that would close the cursor)
                yield row

    def read(self, kind: type[Kind]) -> Iterator[Kind]:
        return (entry for _, entry in self._numbered(kind, 0))

    def entries(
        self, kinds: Sequence[type[Message]] = ENTRY_TYPES, first_seq: int = 0
    ) -> Iterator[tuple[int, Entry]]:
        """Entries with their numbers, in the order of the log."""
        tables: list[Any] = [self._numbered(kind, first_seq) for kind in kinds]
        return iter(heapq.merge(*tables, key=itemgetter(0)))

    def _numbered(self, kind: type[Kind], first_seq: int) -> Iterator[tuple[int, Kind]]:
        table, columns = table_of(kind), ", ".join(kind.__struct_fields__)
        sql = f"SELECT seq, {columns} FROM {table} WHERE seq >= ? ORDER BY seq"
        with self._reporting_damage(f" in table {table}"):
            for seq, *values in self.query(sql, first_seq):
                row = [table, *(map(json.loads, values) if kind is UsedElectrodes else values)]
                yield seq, msgspec.convert(row, kind, strict=False, dec_hook=unpack_array)

    def _read_header(self) -> tuple[Meta, Protocol]:
        with self._reporting_damage():
            self._db.executescript("PRAGMA trusted_schema = OFF; BEGIN")
            (application_id,) = self._db.execute("PRAGMA application_id").fetchone()
            (self.format_version,) = self._db.execute("PRAGMA user_version").fetchone()
            if application_id != APPLICATION_ID:
                raise ValueError(f"{DATABASE} is empty, or was not written by bmiloop")
            if self.format_version > FORMAT_VERSION:
                raise InputError(
                    f"{self.folder} has session format {self.format_version}, and this bmiloop "
                    f"reads up to format {FORMAT_VERSION}. Upgrade bmiloop to open it."
                )
            rows = self._db.execute("SELECT key, value FROM meta")
            meta = msgspec.convert({key: json.loads(value) for key, value in rows}, Meta)
            return meta, Protocol.model_validate(meta.protocol)

    @contextmanager
    def _reporting_damage(self, where: str = "") -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, ValueError, TypeError, msgspec.ValidationError) as error:
            reason = str(error).split("\n")[0]
            raise DamagedSessionError(
                f"{self.folder} cannot be read{where}: {reason}. If it is a copy, copy the whole "
                "folder again."
            ) from None
