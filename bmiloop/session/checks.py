"""Signs of damage that SQLite does not notice. Every read of a session looks for them."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

from bmiloop.arrays import Int32s
from bmiloop.clock import NS_PER_MIN
from bmiloop.errors import InputError
from bmiloop.messages import Spikes
from bmiloop.session.layout import DATABASE, ENTRY_TYPES, table_of
from bmiloop.session.rows import Kind

# A watermark that moves further than this in one batch is garbled. If it were believed, the
# engine would decide every tick on the way there.
WILD_JUMP_NS = 60 * NS_PER_MIN
UNKNOWN_UNIT = "it has spikes of a unit that it never names"

Query: TypeAlias = Callable[[str], Iterator[Any]]  # runs SQL on a session, and gives the rows


class DamagedSessionError(InputError):
    """A session cannot be read at all, not even in part."""


def unreadable(folder: Path, error: Exception, what: str = "") -> DamagedSessionError:
    """The error for a session that cannot be read. `what` goes before the cause."""
    cause = str(error).split("\n")[0]
    return DamagedSessionError(
        f"{folder} cannot be read: {what}{cause}. If it is a copy, copy the whole folder again."
    )


def find_whole_end(folder: Path, query: Query) -> int | None:
    """The seq after the last entry. None if `seq` has holes, or the file stops in mid-page."""
    count = end_seq = 0
    for table in map(table_of, ENTRY_TYPES):
        ((rows, last_seq),) = query(
            f"SELECT (SELECT count(*) FROM {table}), (SELECT max(seq) FROM {table})"
        )
        if rows and last_seq is None:  # a damaged page can hold rows that no search finds
            return None
        if rows:
            count += rows
            end_seq = max(end_seq, last_seq + 1)
    ((page_bytes,),) = query("PRAGMA page_size")
    is_whole = count == end_seq and (folder / DATABASE).stat().st_size % page_bytes == 0
    return end_seq if is_whole else None


def names_unknown_unit(unit: Int32s, n_units: int) -> bool:
    """Whether any of these spikes has a number that is none of the session's units."""
    return len(unit) > 0 and not 0 <= unit.min() <= unit.max() < n_units


def checking_order(entries: Iterator[tuple[int, Kind]]) -> Iterator[tuple[int, Kind]]:
    """Pass on one table's numbered entries. Raise ValueError at one that cannot come next."""
    last_seq, last_ns = -1, None
    for seq, entry in entries:
        if seq <= last_seq:
            raise ValueError("its entries are out of order")
        last_seq = seq
        if isinstance(entry, Spikes):
            if last_ns is not None and abs(entry.watermark_ns - last_ns) > WILD_JUMP_NS:
                raise ValueError("its clock jumps")
            last_ns = entry.watermark_ns
        yield seq, entry
