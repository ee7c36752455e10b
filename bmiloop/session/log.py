"""Read a session's entries back, without ever changing it."""

import heapq
import json
import sqlite3
import struct
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.metadata import version
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any, cast

import msgspec
from pydantic import ValidationError

from bmiloop.errors import InputError
from bmiloop.messages import Entry, Message, Spikes
from bmiloop.protocol import Protocol
from bmiloop.session.layout import (
    APPLICATION_ID,
    DATABASE,
    ENTRY_TYPES,
    FORMAT_VERSION,
    LIVE_POINTER,
    WAL,
    Meta,
    table_of,
)
from bmiloop.session.rows import UNREADABLE, Kind, supply_later_additions, to_entry
from bmiloop.session.salvage import WILD_JUMP_NS, Salvage, salvage
from bmiloop.session.wal import has_stale_wal

_BUSY = sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_PROTOCOL  # which is no damage


class DamagedSessionError(InputError):
    pass


def is_session(path: Path) -> bool:
    return (path / DATABASE).is_file() or (path.name == DATABASE and path.is_file())


class SessionLog:
    """One consistent view of a session, even while it is being recorded. Close it after use.

    At the first sign of damage, reading carries on in a salvaged copy.
    """

    def __init__(self, path: Path) -> None:
        if not is_session(path):
            problem = f"is not a session: it has no {DATABASE}" if path.exists() else "is missing"
            raise InputError(f"{path} {problem}. Give the folder that run or replay wrote.")
        self.folder = path if path.is_dir() else path.parent
        self._salvage: Salvage | None = None
        self._is_counted = False
        # With no writer and no log to recover, open it as immutable: that needs no side files,
        # so it works on read-only storage too.
        in_use = any((self.folder / name).exists() for name in (LIVE_POINTER, WAL))
        # SQLite would believe a stale log, and delete one whose database is empty.
        is_stale = has_stale_wal(self.folder)
        in_use &= not is_stale and (self.folder / DATABASE).stat().st_size > 0
        uri = (self.folder / DATABASE).resolve().as_uri().replace("file://", "file:////", 1)
        uri = uri.replace("file://///", "file:///", 1)  # SQLite wants a share's host in the path
        try:
            self._file = sqlite3.connect(
                f"{uri}?{'mode=ro' if in_use else 'immutable=1'}", uri=True
            )
        except sqlite3.Error as error:
            raise self._refusal(error) from None
        try:
            if is_stale:
                self.distrust("its write-ahead log is stale")
            self.meta, self.protocol = self._read_header()
        except InputError:
            self.close()
            raise

    def close(self) -> None:
        self._file.close()

    @property
    def damage(self) -> list[str]:
        """What is missing, in sentences. A bad value shows only once its row has been read."""
        self._count_entries()
        return list(self._salvage.damage) if self._salvage else []

    @property
    def first_lost_seq(self) -> int | None:
        """Of the losses found so far. From here on, an entry may be a stand-in."""
        return self._salvage.first_lost_seq if self._salvage else None

    def query(self, sql: str, *parameters: object) -> Iterator[Any]:
        given = 0
        while True:
            db = self._db
            try:
                for row in islice(db.execute(sql, parameters), given, None):
                    given += 1
                    yield row
                return
            except UNREADABLE as error:
                self._recover(db, error)

    def read(self, kind: type[Kind]) -> Iterator[Kind]:
        return (cast(Kind, entry) for _, entry in self.entries([kind]))

    def entries(
        self, kinds: Sequence[type[Message]] = ENTRY_TYPES, first_seq: int = 0
    ) -> Iterator[tuple[int, Entry]]:
        """Entries with their numbers, in the order of the log."""
        if not first_seq:  # one who follows a session must not pay for all of it at each look
            self._count_entries()
        while True:
            db = self._db
            tables: list[Any] = [self._numbered(db, kind, first_seq) for kind in kinds]
            try:
                for numbered in heapq.merge(*tables, key=itemgetter(0)):
                    first_seq = numbered[0] + 1
                    yield numbered
                return
            except UNREADABLE as error:
                self._recover(db, error)

    def check(self, kinds: Sequence[type[Message]]) -> None:
        """Read these entries for any damage in their values, which `query` would pass on."""
        for kind in kinds:
            deque(self.entries([kind]), maxlen=0)

    def distrust(self, reason: str) -> None:
        """For a reader that finds entries which cannot all be true. It should then start again."""
        self._recover(self._db, ValueError(reason))

    @property
    def _db(self) -> sqlite3.Connection:
        return self._salvage.db if self._salvage else self._file

    def _numbered(
        self, db: sqlite3.Connection, kind: type[Kind], first_seq: int
    ) -> Iterator[tuple[int, Kind]]:
        columns = ", ".join(kind.__struct_fields__)
        sql = f"SELECT seq, {columns} FROM {table_of(kind)} WHERE seq >= ? ORDER BY seq"
        has_watermarks, last_seq, last_ns = kind is Spikes and db is self._file, -1, None
        for seq, *values in db.execute(sql, [first_seq]):
            if seq <= last_seq:
                raise ValueError("its entries are out of order")
            last_seq = seq
            entry: Any = to_entry(kind, values)
            if has_watermarks:
                if last_ns is not None and abs(entry.watermark_ns - last_ns) > WILD_JUMP_NS:
                    raise ValueError("its clock jumps")
                last_ns = entry.watermark_ns
            yield seq, entry

    def _count_entries(self) -> None:
        """Deleted rows raise no error, and nor does a last page that is cut short."""
        if self._is_counted or self._salvage:
            return
        self._is_counted = True
        count, end_seq = 0, 0
        for table in map(table_of, ENTRY_TYPES):
            ((rows, last_seq),) = self.query(
                f"SELECT (SELECT count(*) FROM {table}), (SELECT max(seq) FROM {table})"
            )
            count, end_seq = count + rows, max(end_seq, last_seq + 1 if rows else 0)
        ((page_bytes,),) = self.query("PRAGMA page_size")
        is_cut = (self.folder / DATABASE).stat().st_size % page_bytes
        if not self._salvage and (count != end_seq or is_cut):
            self.distrust("entries are missing")

    def _recover(self, db: sqlite3.Connection, error: Exception) -> None:
        """Make another try worth while, or raise."""
        is_busy = getattr(error, "sqlite_errorcode", 0) & 0xFF in _BUSY
        if db is not self._file or is_busy or isinstance(error, sqlite3.ProgrammingError):
            raise self._refusal(error) from None
        with suppress(*UNREADABLE):
            if str(error).startswith("no such ") and supply_later_additions(db):
                return
        try:
            self._salvage = self._salvage or salvage(self.folder)
        except (*UNREADABLE, struct.error) as failure:
            raise self._refusal(failure) from None

    def _read_header(self) -> tuple[Meta, Protocol]:
        self._file.executescript("PRAGMA trusted_schema = OFF; BEGIN")
        try:
            ((application_id,),) = self.query("PRAGMA application_id")
            ((self.format_version,),) = self.query("PRAGMA user_version")
            if application_id != APPLICATION_ID:
                raise ValueError(f"{DATABASE} is empty, or was not written by bmiloop")
            if self.format_version > FORMAT_VERSION:
                raise InputError(
                    f"{self.folder} has session format {self.format_version}, and this bmiloop "
                    f"reads up to format {FORMAT_VERSION}. Upgrade bmiloop to open it."
                )
        except UNREADABLE as error:
            raise self._refusal(error) from None
        try:
            rows = self.query("SELECT key, value FROM meta")
            meta = msgspec.convert({key: json.loads(value) for key, value in rows}, Meta)
            return meta, Protocol.model_validate(meta.protocol)
        except UNREADABLE as error:
            if isinstance(error, ValidationError):
                self._refuse_newer_keys(error, meta)
            what = "the table meta, with its protocol and seed, is beyond reading: "
            raise self._refusal(error, what) from None

    def _refuse_newer_keys(self, error: ValidationError, meta: Meta) -> None:
        writer = meta.versions.get("bmiloop")
        if writer != version("bmiloop"):
            key = ".".join(map(str, error.errors()[0]["loc"])) or "a table"
            raise InputError(
                f"{self.folder} was written by bmiloop {writer}, and this one does not know what "
                f"its protocol gives for {key}. Upgrade bmiloop to open it."
            )

    def _refusal(self, error: Exception, what: str = "") -> DamagedSessionError:
        reason = str(error).split("\n")[0]
        return DamagedSessionError(
            f"{self.folder} cannot be read: {what}{reason}. If it is a copy, copy the whole "
            "folder again."
        )
