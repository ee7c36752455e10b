"""What a session has recorded so far, in pages, for a viewer that has missed it."""

from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import Protocol

from msgspec import Struct

from bmiloop.graph.plan import Plan, read_plan
from bmiloop.messages import Entry, Samples
from bmiloop.session.layout import ENTRY_TYPES
from bmiloop.session.log import SessionLog

AT_ONCE = 3000
_MOST_SPIKES = 500_000
# Samples are most of a session's entries, and only the newest are worth showing.
_HISTORY = [kind for kind in ENTRY_TYPES if kind is not Samples]


class Page(Struct, frozen=True):
    """A run of the log, from `first_seq` up to `next_seq`, and whether there is more."""

    first_seq: int
    next_seq: int
    entries: list[Entry]
    more: bool


class Archive(Protocol):
    """Gives a viewer the part of the log that it has missed."""

    def read(self, first_seq: int) -> Page | None:
        """The page that begins here, or None if it has not come yet. This never takes long."""


class FolderArchive:
    """Reads the pages from the session's folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def read(self, first_seq: int) -> Page:
        """The page that begins here."""
        entries, next_seq, n_spikes = [], first_seq, 0
        with closing(SessionLog(self._folder)) as log:
            for seq, entry in islice(log.entries(_HISTORY, first_seq), AT_ONCE):
                entries.append(entry)
                next_seq, n_spikes = seq + 1, n_spikes + len(getattr(entry, "unit", ()))
                if n_spikes > _MOST_SPIKES:
                    break
        return Page(
            first_seq, next_seq, entries, len(entries) == AT_ONCE or n_spikes > _MOST_SPIKES
        )


class LiveArchive:
    """Reads the pages of a session that runs on this machine, wherever its folder has gone."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def read(self, first_seq: int) -> Page:
        """The page that begins here."""
        with suppress(OSError):  # Once the session is over, it stays where it last was.
            self._plan = read_plan(Path(self._plan.private))
        return FolderArchive(Path(self._plan.folder)).read(first_seq)
