"""Copy all that can be read of a damaged session into a temporary database that is sound."""

import sqlite3
import struct
import weakref
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from io import BytesIO
from itertools import chain, islice, pairwise
from pathlib import Path
from statistics import median_low
from typing import Any

import msgspec

from bmiloop.messages import Message
from bmiloop.session.checks import WILD_JUMP_NS, unreadable
from bmiloop.session.layout import (
    APPLICATION_ID,
    DATABASE,
    ENTRY_TYPES,
    FORMAT_VERSION,
    NOT_IN_FORMAT_1,
    WAL,
    read_schema,
    table_of,
)
from bmiloop.session.recovery.losses import END_SEQ, Losses
from bmiloop.session.recovery.pages import Pages, Row
from bmiloop.session.recovery.stand_ins import mark_gaps, name_lost_units
from bmiloop.session.rows import UNREADABLE, to_entry
from bmiloop.session.wal import has_stale_wal

_META_PAGE = 2  # meta is the first table made, so it starts here even if the schema is lost
_SCHEMA_WITHIN_PAGES = 100  # the schema is written before any entry, so it is near the start


def salvage(folder: Path) -> "Salvage":
    """A sound copy of all that can be read of a session.

    The last copy is reused while the files stay the same, because the console opens a session
    again for each page of it that it shows.
    """
    stats = [path.stat() for name in (DATABASE, WAL) if (path := folder / name).exists()]
    state = tuple((stat.st_ino, stat.st_size, stat.st_ctime_ns) for stat in stats)
    try:
        return _salvage(folder.resolve(), state)
    except (*UNREADABLE, struct.error) as error:
        raise unreadable(folder, error) from None


@lru_cache(maxsize=1)
def _salvage(folder: Path, state: object) -> "Salvage":
    """`state` is only there to make the cache miss once the files have changed."""
    is_stale = has_stale_wal(folder)
    has_wal = (folder / WAL).exists() and not is_stale
    with (
        (folder / DATABASE).open("rb") as file,
        (folder / WAL).open("rb") if has_wal else BytesIO() as wal,
    ):
        copy = Salvage(Pages(file, wal))
    if is_stale:
        copy.damage.append(
            f"{WAL} is older than {DATABASE}, and was not read. Move it out of the folder: "
            "other programs would write it over the newer entries."
        )
    return copy


class Salvage:
    """A temporary database with the readable entries of a damaged session.

    `db` has the present schema, with stand-ins where units and spikes are lost. `damage` says in
    sentences what is missing, and `first_lost_seq` is the first missing entry, if any.
    `end_seq` is the number after the last entry that was saved.
    """

    def __init__(self, pages: Pages) -> None:
        self.db = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, self.db.close)
        format_version, application_id = pages.version_and_id or (FORMAT_VERSION, APPLICATION_ID)
        self.db.executescript(
            f"PRAGMA application_id = {application_id};"
            f"PRAGMA user_version = {format_version};" + read_schema()
        )
        # For each table, the seq at which it goes on after each place that cannot be read.
        self._resumes: dict[str, set[int]] = {table_of(kind): set() for kind in ENTRY_TYPES}

        # The schema lists each table with its root page, from which its rows are reached.
        schema = list(pages.tree(1))
        if None in schema:
            schema += filter(None, chain(*islice(pages.orphans(), _SCHEMA_WITHIN_PAGES)))
        listed = (row.values for row in schema if row and len(row.values) == 5)
        roots = {name: root for kind, name, _, root, _ in listed if kind == "table"}
        meta = list(pages.tree(_META_PAGE))
        pairs = [row.values for row in meta if row and len(row.values) == 2]
        self.db.executemany("INSERT OR IGNORE INTO meta VALUES (?, ?)", pairs)
        never_had = NOT_IN_FORMAT_1 if format_version == 1 else ()
        for kind in ENTRY_TYPES:
            if table_of(kind) in roots:
                self._copy(kind, pages.tree(roots[table_of(kind)]))
            elif None in schema and table_of(kind) not in never_had:
                self._copy(kind, [None])
        self._adopt(pages.orphans())
        self._drop_wild_watermarks()
        self._drop_odd_samples()

        absent = [table for table in self._resumes if table not in (*roots, *never_had)]
        losses = Losses(self.db, self._resumes, absent)
        units, unnamed_batches = name_lost_units(self.db, losses)
        if unnamed_batches:
            self._drop("spikes", unnamed_batches)
            losses = Losses(self.db, self._resumes, absent, losses.holes)
        self.first_lost_seq = losses.holes[0].start if losses.holes else None
        self.end_seq = losses.end_seq
        self.damage = [*losses.describe(), *units, *mark_gaps(self.db, losses)]
        if len(pairs) < len(meta):
            self.damage.append("Part of the table meta is lost, and reads as its defaults.")
        if not pages.version_and_id:
            self.damage.append(
                f"The file's header is lost, so it is read as format {format_version}."
            )
        if not self.damage and (None in schema or any(self._resumes.values())):
            self.damage.append(f"{DATABASE} is damaged, but no entry is missing.")
        self.db.commit()

    def _copy(
        self, kind: type[Message], rows: Iterable[Row | None], is_orphan: bool = False
    ) -> None:
        """Copy the rows that make sense, and note where the table resumes after each that does not.

        `is_orphan` is for a page found apart from its table, before which rows may be missing.
        """
        table, names = table_of(kind), kind.__struct_fields__
        defaults = [field.default for field in msgspec.structs.fields(kind)]

        def readable() -> Iterator[list[Any]]:
            broken = is_orphan
            for row in _in_order(rows):
                if row is None or not _fits(kind, row):
                    broken = True
                    continue
                if broken:
                    self._resumes[table].add(row.rowid)
                broken = False
                values = row.values[1 : len(names) + 1]
                yield [row.rowid, *values, *defaults[len(values) :]]
            if broken and not is_orphan:
                self._resumes[table].add(END_SEQ)

        columns = ", ".join(names)
        marks = ", ?" * len(names)
        sql = f"INSERT OR IGNORE INTO {table} (seq, {columns}) VALUES (?{marks})"
        self.db.executemany(sql, readable())

    def _adopt(self, orphans: Iterable[list[Row | None]]) -> None:
        """Copy the pages that no table leads to any more.

        A page does not name its table. So it goes to the broken table that most of its rows fit,
        if there is only one such.
        """
        broken = [kind for kind in ENTRY_TYPES if self._resumes[table_of(kind)]]
        if not broken:
            return
        for page in orphans:
            rows = [row for row in page if row]
            owners = []
            for kind in broken:
                widths = range(2, len(kind.__struct_fields__) + 2)
                fitting = sum(len(row.values) in widths and _fits(kind, row) for row in rows)
                if fitting > len(rows) / 2:
                    owners.append(kind)
            if len(owners) == 1:
                self._copy(owners[0], page, is_orphan=True)

    def _drop_wild_watermarks(self) -> None:
        """Drop each batch of spikes whose watermark is far from those of its neighbours."""
        batches = self.db.execute("SELECT seq, watermark_ns FROM spikes ORDER BY seq").fetchall()
        wild = []
        for index, (seq, watermark_ns) in enumerate(batches):
            first = max(min(index - 2, len(batches) - 5), 0)
            usual_ns = median_low(ns for _, ns in batches[first : first + 5])
            if abs(watermark_ns - usual_ns) > WILD_JUMP_NS:
                wild.append(seq)
        self._drop("spikes", wild)

    def _drop_odd_samples(self) -> None:
        """Drop batches whose length gives another number of channels than their signal's usual."""
        sql = "SELECT source, signal, 2 * length(data) / length(time_ns), seq FROM samples"
        signals: dict[tuple[str, str], dict[int, list[int]]] = {}
        for source, signal, channels, seq in self.db.execute(sql):
            signals.setdefault((source, signal), {}).setdefault(channels, []).append(seq)
        for by_channels in signals.values():
            *odd, _ = sorted(by_channels.values(), key=len)
            self._drop("samples", list(chain(*odd)))

    def _drop(self, table: str, seqs: list[int]) -> None:
        self.db.executemany(f"DELETE FROM {table} WHERE seq = ?", zip(seqs))
        following = f"SELECT ifnull(min(seq), ?) FROM {table} WHERE seq > ?"
        for seq in seqs:
            self._resumes[table].update(self.db.execute(following, (END_SEQ, seq)).fetchone())


def _fits(kind: type[Message], row: Row) -> bool:
    """Whether a row makes a valid entry of this kind."""
    with suppress(*UNREADABLE):
        to_entry(kind, row.values[1:])
        return row.values[:1] == [None]  # SQLite stores seq as the rowid, and NULL in its column
    return False


def _in_order(rows: Iterable[Row | None]) -> Iterator[Row | None]:
    """The rows, with None for any whose seq is garbled, as it is not between its neighbours'."""
    last_seq = -1
    for row, following in pairwise(chain(rows, [None])):
        next_seq = following.rowid if following and following.rowid > last_seq else END_SEQ
        if row and last_seq < row.rowid < min(next_seq, END_SEQ):
            last_seq = row.rowid
            yield row
        else:
            yield None
