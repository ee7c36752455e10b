"""Read a session's entries back, without ever changing it."""

import heapq
import sqlite3
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from bmiloop.errors import InputError
from bmiloop.messages import Entry, Message
from bmiloop.session.checks import checking_order, find_whole_end, unreadable
from bmiloop.session.ending import count_lost_end, infer_lost_end
from bmiloop.session.header import read_header, require_known_entries
from bmiloop.session.layout import DATABASE, ENTRY_TYPES, LIVE_POINTER, WAL, database_uri, table_of
from bmiloop.session.rows import UNREADABLE, Kind, supply_later_additions, to_entry
from bmiloop.session.wal import has_stale_wal

if TYPE_CHECKING:
    from bmiloop.session.recovery.salvage import Salvage

_BUSY = sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_PROTOCOL


def is_session(path: Path) -> bool:
    """Whether this is a session's folder, or the database in one."""
    return (path / DATABASE).is_file() or (path.name == DATABASE and path.is_file())


class SessionLog:
    """One consistent view of a session, even while it is being recorded. Close it after use.

    At the first sign of damage, `recover` makes a copy of all that can be saved, and reading
    carries on in that copy from where it was.
    """

    def __init__(self, path: Path) -> None:
        if not is_session(path):
            problem = f"is not a session: it has no {DATABASE}" if path.exists() else "is missing"
            raise InputError(f"{path} {problem}. Give the folder that run or replay wrote.")
        self.folder = path if path.is_dir() else path.parent
        self._salvage: Salvage | None = None
        self._end_seq: int | None = None  # of the file itself, once it has been counted
        is_stale = has_stale_wal(self.folder)
        self._file = _connect(self.folder, ignore_wal=is_stale)
        try:
            if is_stale:
                self.recover("its write-ahead log is stale")
            self.format_version, self.meta, self.protocol = read_header(self.folder, self.query)
            require_known_entries(self.folder, self._file, self.meta)
        except InputError:
            self.close()
            raise

    def close(self) -> None:
        """Let go of the file."""
        self._file.close()

    def query(self, sql: str, *parameters: object) -> Iterator[Any]:
        """The rows that this SQL gives. Their values are not checked; see `check`."""
        given = 0
        while True:
            db = self._db
            try:
                for row in islice(db.execute(sql, parameters), given, None):
                    given += 1
                    yield row
                return
            except UNREADABLE as error:
                self._prepare_retry(db, error)

    def read(self, kind: type[Kind]) -> Iterator[Kind]:
        """Every entry of one kind, in order."""
        return (cast(Kind, entry) for _, entry in self.entries([kind]))

    def entries(
        self, kinds: Sequence[type[Message]] = ENTRY_TYPES, first_seq: int = 0
    ) -> Iterator[tuple[int, Entry]]:
        """The entries of these kinds from `first_seq` on, each with its seq, in the log's order."""
        # Counting reads the whole file: too slow for a viewer that only asks for what is new.
        if first_seq == 0:
            self._count_entries()
        while True:
            db = self._db
            tables: list[Any] = [_read_table(db, kind, first_seq) for kind in kinds]
            if db is self._file:
                tables = [checking_order(table) for table in tables]
            try:
                for numbered in heapq.merge(*tables, key=itemgetter(0)):
                    first_seq = numbered[0] + 1
                    yield numbered
                return
            except UNREADABLE as error:
                self._prepare_retry(db, error)

    def check(self, kinds: Sequence[type[Message]]) -> None:
        """Read these entries only to find any damage in their values."""
        for kind in kinds:
            deque(self.entries([kind]), maxlen=0)

    @property
    def damage(self) -> list[str]:
        """What is missing, in sentences. A bad value shows only once its row has been read."""
        self._count_entries()
        lost_end = []
        if self._end_seq is not None:
            lost_end = count_lost_end(self.query, self._end_seq)
            lost_end += infer_lost_end(self.folder, self.query, self.meta)
        if self._salvage:  # Ask only now, since those reads may have run into damage.
            return self._salvage.damage + count_lost_end(self.query, self._salvage.end_seq)
        return lost_end

    @property
    def n_entries(self) -> int:
        """How many entries there are up to the last that can be read."""
        self._count_entries()
        return self._salvage.end_seq if self._salvage else self._end_seq or 0

    @property
    def is_salvaged(self) -> bool:
        """Whether reading has gone over to a salvaged copy."""
        return self._salvage is not None

    @property
    def first_lost_seq(self) -> int | None:
        """The first entry known to be lost. From there on, an entry may be a stand-in."""
        return self._salvage.first_lost_seq if self._salvage else None

    def recover(self, reason: str) -> None:
        """Take the file as damaged, and read a salvaged copy from now on.

        A caller that finds entries which contradict each other calls this, and starts again.
        If the copy was already in use, nothing more can be done, and `reason` is raised.
        """
        from bmiloop.session.recovery.salvage import salvage  # a healthy session never needs it

        if self._salvage:
            raise unreadable(self.folder, ValueError(reason))
        self._salvage = salvage(self.folder)

    @property
    def _db(self) -> sqlite3.Connection:
        return self._salvage.db if self._salvage else self._file

    def _count_entries(self) -> None:
        if self._end_seq is not None or self._salvage:
            return
        self._end_seq = find_whole_end(self.folder, self.query)
        # The counting may itself run into damage, and so have recovered already.
        if self._end_seq is None and not self._salvage:
            self.recover("entries are missing")

    def _prepare_retry(self, db: sqlite3.Connection, error: Exception) -> None:
        """After a read of `db` has failed, remove the cause so that it can go on, or else raise."""
        is_busy = getattr(error, "sqlite_errorcode", 0) & 0xFF in _BUSY
        is_our_fault = isinstance(error, sqlite3.ProgrammingError)
        if is_busy or is_our_fault or db is not self._file:
            raise unreadable(self.folder, error) from None
        if str(error).startswith("no such ") and supply_later_additions(db):
            return  # the file is only older than a table or a column
        if not self._salvage:  # another read in progress may have recovered first
            self.recover(str(error))


def _connect(folder: Path, ignore_wal: bool) -> sqlite3.Connection:
    """Open the database to read, inside one transaction so that all reads see the same entries."""
    database = folder / DATABASE
    has_side_files = (folder / LIVE_POINTER).exists() or (folder / WAL).exists()
    # SQLite would delete the write-ahead log of an empty database.
    needs_wal = has_side_files and not ignore_wal and database.stat().st_size > 0
    # An immutable database makes no side files, so it can be read on read-only storage too.
    mode = "mode=ro" if needs_wal else "immutable=1"
    try:
        db = sqlite3.connect(f"{database_uri(folder)}?{mode}", uri=True)
        db.executescript("PRAGMA trusted_schema = OFF; BEGIN")
    except sqlite3.Error as error:
        raise unreadable(folder, error) from None
    return db


def _read_table(
    db: sqlite3.Connection, kind: type[Kind], first_seq: int
) -> Iterator[tuple[int, Kind]]:
    columns = ", ".join(kind.__struct_fields__)
    sql = f"SELECT seq, {columns} FROM {table_of(kind)} WHERE seq >= ? ORDER BY seq"
    for seq, *values in db.execute(sql, [first_seq]):
        yield seq, to_entry(kind, values)
