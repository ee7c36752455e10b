"""What a salvaged session lacks: the holes in `seq`, the tables they belong to, and when."""

import sqlite3
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from statistics import median_low

from bmiloop.clock import format_seconds
from bmiloop.session.ending import has_finished

END_SEQ = 1 << 40  # beyond any entry
_NUMBERED = "rewards", "stimulations", "trials"
_MOST_STRETCHES = 5


class Losses:
    """The holes in a salvaged session's `seq`, and what can be told about each.

    `resumes` gives, for each table, the seq at which it goes on after each unreadable place.
    `absent` lists the tables that the file lacks altogether. `earlier_holes` are those of an
    earlier count, which still stand although stand-ins have since been put in them.
    """

    def __init__(
        self,
        db: sqlite3.Connection,
        resumes: Mapping[str, set[int]],
        absent: Sequence[str],
        earlier_holes: Sequence[range] = (),
    ) -> None:
        self._db, self._absent = db, absent
        self.cut_tables = [table for table, seqs in resumes.items() if END_SEQ in seqs]
        every = " UNION ".join(f"SELECT seq FROM {table}" for table in resumes)
        self.holes: list[range] = []
        self.end_seq = 0
        for (seq,) in db.execute(f"{every} ORDER BY 1"):
            if _is_in(earlier_holes, seq):
                continue
            if seq > self.end_seq:
                self.holes.append(range(self.end_seq, seq))
            self.end_seq = seq + 1

        self._tables: defaultdict[range, set[str]] = defaultdict(set)
        self._explained: set[range] = set()
        self._counted: Counter[str] = Counter()
        self._count_skipped()
        counted = set(self._explained)
        for table, seqs in resumes.items():
            previous = f"SELECT ifnull(max(seq), -1) FROM {table} WHERE seq < ?"
            for seq in seqs:
                for hole in self._holes_between(db.execute(previous, [seq]).fetchone()[0], seq):
                    if hole not in counted:
                        self._tables[hole].add(table)
                        self._explained.add(hole)

        self._clock = _read_clock(db)

    def may_hold(self, hole: range, table: str) -> bool:
        """Whether entries of this table may have been lost in this hole.

        A hole that nothing explains, as when rows are deleted by hand, may be any table's.
        """
        return table in self._tables[hole] or hole not in self._explained

    def span_ns(self, seqs: range) -> tuple[int, int]:
        """The nearest known times before and after these entries."""
        if not self._clock:
            return 0, 0
        before = max(bisect_left(self._clock, (seqs.start,)) - 1, 0)
        after = min(bisect_left(self._clock, (seqs.stop,)), len(self._clock) - 1)
        start_ns, stop_ns = sorted((self._clock[before][1], self._clock[after][1]))
        return start_ns, stop_ns

    def describe(self) -> Iterator[str]:
        """Say how many entries are missing, from which tables, and when."""
        explained = [hole for hole in self.holes if hole in self._explained]
        if explained:
            tables = sorted(set().union(*(self._tables[hole] for hole in explained)))
            yield f"{self._extent(explained)}, from {', '.join(tables)}."
        if others := [hole for hole in self.holes if hole not in self._explained]:
            gone = f" The file has no table {', '.join(self._absent)}." if self._absent else ""
            yield (
                f"{self._extent(others)}, from tables that the file does not tell: they may "
                f"include spikes and rewards.{gone}"
            )
        if counted := ", ".join(f"{n} of the {table}" for table, n in self._counted.items()):
            yield f"By their own numbering, the missing entries include at least {counted}."
        if self.cut_tables and not (self.holes and has_finished(self._db.execute)):
            _, last_ns = self.span_ns(range(self.end_seq, END_SEQ))
            yield (
                f"The end of {', '.join(self.cut_tables)} cannot be read. Whatever followed "
                f"{format_seconds(last_ns)} s is missing."
            )

    def _extent(self, holes: Sequence[range]) -> str:
        count = sum(map(len, holes))
        when = f" {list_stretches(map(self.span_ns, holes))}" if self._clock else ""
        return f"{count} {'entry is' if count == 1 else 'entries are'} missing{when}"

    def _holes_between(self, low_seq: int, high_seq: int) -> list[range]:
        first, stop = (
            bisect_left(self.holes, seq, key=lambda hole: hole.start) for seq in (low_seq, high_seq)
        )
        return self.holes[first:stop]

    def _count_skipped(self) -> None:
        """Count the lost ticks by their fixed step, and other rows by their own numbers.

        Where those fill the holes between two rows exactly, the holes are explained.
        """
        ticks = self._db.execute("SELECT seq, time_ns FROM ticks ORDER BY seq").fetchall()
        step_ns = median_low([b - a for (_, a), (_, b) in pairwise(ticks)] or [0]) or 1
        series = {"ticks": [(seq, time_ns // step_ns) for seq, time_ns in ticks]}
        for table in _NUMBERED:
            numbers = self._db.execute(f"SELECT seq, number FROM {table} ORDER BY seq")
            series[table] = [(-1, 0), *numbers]
        for table, rows in series.items():
            for (low_seq, low), (high_seq, high) in pairwise(rows):
                if (skipped := high - low - 1) <= 0:
                    continue
                holes = self._holes_between(low_seq, high_seq)
                holes = [hole for hole in holes if hole not in self._explained]
                if skipped <= (room := sum(map(len, holes))):
                    self._counted[table] += skipped
                if skipped == room:
                    self._explained.update(holes)
                    for hole in holes:
                        self._tables[hole].add(table)


def list_stretches(spans_ns: Iterable[tuple[int, int]]) -> str:
    """Spans in words, with overlaps merged: 'between 1.0 and 2.5 s, 7.0 and 8.0 s'."""
    merged: list[list[int]] = []
    for start_ns, stop_ns in sorted(spans_ns):
        if merged and start_ns <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], stop_ns)
        else:
            merged.append([start_ns, stop_ns])
    prefix = ""
    if len(merged) > _MOST_STRETCHES:
        prefix, merged = f"in {len(merged)} stretches ", [[merged[0][0], merged[-1][1]]]
    spans = (f"{format_seconds(start)} and {format_seconds(stop)} s" for start, stop in merged)
    return f"{prefix}between {', '.join(spans)}"


def _read_clock(db: sqlite3.Connection) -> list[tuple[int, int]]:
    """Pairs of a seq and the time that it then was, in order.

    Watermarks tell that best, because a tick is logged only after the batch that closes it.
    Ticks serve beyond the first and the last batch.
    """
    clock = db.execute("SELECT seq, watermark_ns FROM spikes ORDER BY seq").fetchall()
    ends = (clock[0][0], clock[-1][0]) if clock else (-1, -1)
    beyond = db.execute(
        "SELECT seq, time_ns FROM ticks WHERE seq NOT BETWEEN ? AND ? UNION ALL "
        "SELECT seq, time_ns FROM events WHERE kind = 'finished'",
        ends,
    )
    return sorted([*clock, *beyond])


def _is_in(holes: Sequence[range], seq: int) -> bool:
    index = bisect_left(holes, seq + 1, key=lambda hole: hole.stop)
    return index < len(holes) and seq in holes[index]
