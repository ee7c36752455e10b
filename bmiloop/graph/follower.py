"""A session's entries for a viewer: live from the view, and what it missed from the disk."""

from collections import deque
from contextlib import closing
from itertools import islice
from pathlib import Path

from bmiloop.codec import decoder
from bmiloop.graph.sockets import Socket, drain
from bmiloop.graph.wire import Entries
from bmiloop.messages import Entry, Samples
from bmiloop.session.layout import ENTRY_TYPES
from bmiloop.session.log import SessionLog

_AT_ONCE = 3000
_FRAMES_KEPT = 2000
_ENTRIES = decoder(Entries)
# Samples are most of a session's entries, and only the newest are worth showing.
_HISTORY = [kind for kind in ENTRY_TYPES if kind is not Samples]


class Follower:
    def __init__(self, folder: Path, view: Socket | None) -> None:
        self._folder = folder
        self._view = view
        self._frames: deque[Entries] = deque(maxlen=_FRAMES_KEPT)
        self._next_seq = 0
        self.behind = True

    def take(self) -> list[Entry]:
        """The next entries in order, each once. It takes a bounded time, so call it often."""
        if self._view:
            self._frames += map(_ENTRIES.decode, drain(self._view))
        if entries := self._take_frames():
            self.behind = False
            return entries
        if self._frames or self.behind:
            with closing(SessionLog(self._folder)) as log:
                for seq, entry in islice(log.entries(_HISTORY, self._next_seq), _AT_ONCE):
                    entries.append(entry)
                    self._next_seq = seq + 1
            self.behind = len(entries) == _AT_ONCE
        return entries

    def _take_frames(self) -> list[Entry]:
        entries: list[Entry] = []
        while self._frames and self._frames[0].first_seq <= self._next_seq:
            frame = self._frames.popleft()
            new = frame.entries[self._next_seq - frame.first_seq :]
            entries += new
            self._next_seq += len(new)
        return entries
