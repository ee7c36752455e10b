"""Whether a session has lost its last entries. Unlike any other loss, that leaves no hole."""

from contextlib import suppress
from pathlib import Path

from bmiloop.clock import format_seconds
from bmiloop.session.checks import Query
from bmiloop.session.layout import ENTRY_COUNT, WAL, Meta


def has_finished(query: Query) -> bool:
    """Whether the log holds the session's end."""
    return any(query("SELECT 1 FROM events WHERE kind = 'finished'"))


def has_wal(folder: Path) -> bool:
    """Whether there is a write-ahead log, as there is while a session runs and after a crash."""
    with suppress(FileNotFoundError):
        return (folder / WAL).stat().st_size > 0
    return False


def read_entry_count(query: Query) -> int | None:
    """How many entries were written. Sessions of format 1 do not say."""
    counts = query(f"SELECT CAST(value AS INT) FROM meta WHERE key = '{ENTRY_COUNT}'")
    return next((int(count) for (count,) in counts), None)


def count_lost_end(query: Query, end_seq: int) -> list[str]:
    """A sentence if more entries were written than the log, which stops at `end_seq`, now has."""
    n_written = read_entry_count(query) or 0
    if n_written <= end_seq:
        return []
    return [
        f"The session's end is missing: {n_written} entries were written, and the last "
        f"{n_written - end_seq} of them are gone. What is left stops {_last_moment(query)}."
    ]


def infer_lost_end(folder: Path, query: Query, meta: Meta) -> list[str]:
    """A sentence if a session that kept no count of its entries shows that it once had more."""
    if read_entry_count(query) is not None or has_finished(query):
        return []
    # The log only ever grows, so a page is free only if something was deleted.
    if any(n_free for (n_free,) in query("PRAGMA freelist_count")):
        cause = "rows were deleted from its file"
    elif meta.mode != "run" and not has_wal(folder):
        cause = "a replay or a simulation has one, unless it was interrupted or rows were deleted"
    else:
        return []
    return [f"The session's end is missing: {cause}. What is left stops {_last_moment(query)}."]


def read_last_tick_ns(query: Query) -> int | None:
    """The time of the last tick whose time is not garbled, if there is one."""
    sql = "SELECT time_ns FROM ticks WHERE typeof(time_ns) = 'integer' ORDER BY seq DESC LIMIT 1"
    return next((int(time_ns) for (time_ns,) in query(sql)), None)


def _last_moment(query: Query) -> str:
    last_ns = read_last_tick_ns(query)
    return "before the first tick" if last_ns is None else f"at {format_seconds(last_ns)} s"
