"""What the recorder does with the frames that reach it."""

import sqlite3
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Protocol

from bmiloop.graph.wire import Entries, Stored
from bmiloop.messages import Entry


class Store(Protocol):
    """Where the log is kept, such as a `SessionWriter`."""

    next_seq: int

    def append(self, entries: Sequence[Entry]) -> None:
        """Add all of these entries, or none."""

    def find_end(self) -> None:
        """Set `next_seq` from what is really stored."""


class Recorder:
    """Stores each entry once and in order, and says how far it has got."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._error = ""
        self.just_stored: list[Entry] = []

    def refuse(self, reason: str) -> Stored:
        """Store nothing, and give the word that closes the gate. The hub keeps its entries."""
        self.just_stored = []
        return Stored(self._store.next_seq, idle=True, error=reason)

    def commit(self, frames: Iterable[Entries]) -> Stored:
        """Store what is new in these frames, in one transaction, and give the word for the hub."""
        store, first_seq = self._store, self._store.next_seq
        entries: list[Entry] = []
        for frame in frames:
            # Leave out what came twice, and what came after a hole. The hub will send that again.
            if frame.first_seq == first_seq + len(entries):
                entries += frame.entries
        self.just_stored = []
        if entries:
            try:
                store.append(entries)
            except sqlite3.Error as failure:
                self._error = str(failure)
                with suppress(sqlite3.Error):  # A commit can fail and yet have landed.
                    store.find_end()
            else:
                self._error, self.just_stored = "", entries
        return Stored(store.next_seq, idle=store.next_seq == first_seq, error=self._error)
