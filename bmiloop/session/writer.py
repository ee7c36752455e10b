"""Create a session, and append entries to it."""

import json
import re
import shutil
import sqlite3
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import asdict, astuple
from typing_extensions import override

from bmiloop.codec import pack_array
from bmiloop.errors import InputError
from bmiloop.messages import Entry, Message, Samples, Spikes, UsedElectrodes, Yoke
from bmiloop.session.layout import (
    APPLICATION_ID,
    DATABASE,
    ENTRY_COUNT,
    ENTRY_TYPES,
    FORMAT_VERSION,
    TEMPLATES,
    Meta,
    database_uri,
    read_schema,
    table_of,
)

_INSERT = {
    kind: f"INSERT INTO {table_of(kind)} (seq, {', '.join(kind.__struct_fields__)}) "
    f"VALUES (?{', ?' * len(kind.__struct_fields__)})"
    for kind in ENTRY_TYPES
}
_OFFLINE_CACHE_KIB = 16_000  # A whole commit fits, or the inserts would do its writing.
_PACKED = {Spikes, Samples, Yoke, UsedElectrodes}
_SET_COUNT = (
    f"INSERT INTO meta VALUES ('{ENTRY_COUNT}', ?) "
    "ON CONFLICT (key) DO UPDATE SET value = excluded.value"
)


def default_folder(name: str, parent: Path = Path("sessions")) -> Path:
    """A folder that does not exist yet, named for the subject or protocol and the time."""
    safe_name = re.sub(r"[^\w-]+", "_", name)[:60]
    stem = f"{safe_name}-{datetime.now():%Y%m%d-%H%M%S}"
    folders = (parent / (f"{stem}-{n}" if n > 1 else stem) for n in count(1))
    return next(folder for folder in folders if not folder.exists())


def require_new(folder: Path) -> None:
    """Refuse a path that is taken by a file, or by a folder with anything in it."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} already exists, and is never overwritten. Name a new folder.")


def create_session(folder: Path, meta: Meta, templates: Path | None = None) -> None:
    """Make the folder, with a database of `meta` and no entries yet, and a copy of `templates`."""
    try:
        require_new(folder)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / DATABASE).touch(exist_ok=False)  # fails if another rig got here first
        if templates:
            shutil.copyfile(templates, folder / TEMPLATES)
        with closing(sqlite3.connect(folder / DATABASE)) as db:
            db.execute("PRAGMA journal_mode = WAL")
            db.executescript(
                f"BEGIN; PRAGMA application_id = {APPLICATION_ID};"
                f"PRAGMA user_version = {FORMAT_VERSION};" + read_schema()
            )
            rows = [(key, json.dumps(value)) for key, value in asdict(meta).items()]
            db.executemany("INSERT INTO meta VALUES (?, ?)", rows)
            db.execute(_SET_COUNT, [0])
            db.commit()
    except (OSError, sqlite3.Error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot create {folder}: {reason}. Name another folder.") from None


def discard_if_empty(folder: Path) -> None:
    """Remove a session that has no entries, so that its name can be used again."""
    with suppress(OSError, sqlite3.Error):
        with closing(SessionWriter(folder)) as writer:
            if writer.next_seq:
                return
        (folder / DATABASE).unlink()
        (folder / TEMPLATES).unlink(missing_ok=True)
        folder.rmdir()


class SessionWriter:
    """Appends entries to a session. Close it after use.

    Each append waits for the disk, and so survives a power cut.
    """

    _is_for_one_thread = True

    def __init__(self, folder: Path) -> None:
        # In this mode a file that is gone is an error, and is not made anew.
        uri = f"{database_uri(folder)}?mode=rw"
        self._db = sqlite3.connect(
            uri, uri=True, timeout=0.5, check_same_thread=self._is_for_one_thread
        )
        self._db.execute("PRAGMA synchronous = FULL")
        self._add_later_tables()
        self.find_end()

    def _add_later_tables(self) -> None:
        """A session that an earlier release began lacks some. With them it has today's format."""
        tables = "SELECT name, sql FROM sqlite_master WHERE type = 'table'"
        if not (lacking := set(map(table_of, ENTRY_TYPES)) - dict(self._db.execute(tables)).keys()):
            return
        with closing(sqlite3.connect(":memory:")) as today:
            today.executescript(read_schema())
            creations = "".join(f"{sql};" for name, sql in today.execute(tables) if name in lacking)
        self._db.executescript(f"BEGIN; {creations} PRAGMA user_version = {FORMAT_VERSION}; COMMIT")

    def find_end(self) -> None:
        """Set `next_seq` to the number after the last entry in the file."""
        newest = (f"SELECT max(seq) AS seq FROM {table_of(kind)}" for kind in ENTRY_TYPES)
        query = f"SELECT coalesce(max(seq) + 1, 0) FROM ({' UNION ALL '.join(newest)})"
        self.next_seq: int = self._db.execute(query).fetchone()[0]

    def append(self, entries: Sequence[Entry]) -> None:
        """Write all of these or none, so that a crash never parts an input from its decisions."""
        with self._db:
            self._insert(entries)
        self.next_seq += len(entries)

    def _insert(self, entries: Sequence[Entry]) -> None:
        rows: defaultdict[type[Message], list[tuple[Any, ...]]] = defaultdict(list)
        for seq, entry in enumerate(entries, self.next_seq):
            columns = _packed(entry) if type(entry) in _PACKED else astuple(entry)
            rows[type(entry)].append((seq, *columns))
        for kind, values in rows.items():
            self._db.executemany(_INSERT[kind], values)
        self._db.execute(_SET_COUNT, [self.next_seq + len(entries)])

    def copy_to(self, folder: Path) -> int:
        """Copy the session from the open files, even if deleted. Give how many entries it had."""
        self.find_end()
        with closing(sqlite3.connect(folder / DATABASE)) as copy:
            self._db.backup(copy)
            copy.execute("PRAGMA journal_mode = WAL")
        return self.next_seq

    def close(self) -> None:
        """Let go of the file."""
        self._db.close()


class OfflineWriter(SessionWriter):
    """Commits on a thread of its own, so that a replay or a simulation need not wait for the disk.

    A commit that fails raises its error at the next `append`, or at `close`.
    """

    _is_for_one_thread = False

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self._db.execute("PRAGMA synchronous = NORMAL")  # After a power cut, it can be run again.
        self._db.execute(f"PRAGMA cache_size = -{_OFFLINE_CACHE_KIB}")
        self._thread = ThreadPoolExecutor(1)
        self._commit = self._thread.submit(self._db.commit)

    @override
    def append(self, entries: Sequence[Entry]) -> None:
        self._commit.result()
        self._insert(entries)  # If this fails, `close` drops what it had inserted.
        self._commit = self._thread.submit(self._db.commit)
        self.next_seq += len(entries)

    @override
    def close(self) -> None:
        self._thread.shutdown()
        super().close()
        self._commit.result()


def _packed(entry: Entry) -> list[Any]:
    """The columns of an entry with fields that SQLite has no type for."""
    if isinstance(entry, UsedElectrodes):
        return [json.dumps(entry.electrodes)]
    return [pack_array(v) if isinstance(v, np.ndarray) else v for v in astuple(entry)]
