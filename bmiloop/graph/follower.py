"""A session's entries for a viewer: live from the view, and what it missed from the archive."""

from collections import deque

from bmiloop.codec import decoder
from bmiloop.graph.archive import Archive
from bmiloop.graph.sockets import Socket, drain
from bmiloop.graph.wire import Entries
from bmiloop.messages import Entry

_FRAMES_KEPT = 2000
_ENTRIES = decoder(Entries)


class Follower:
    """Joins the live frames and the archive's pages into one run of entries."""

    def __init__(self, archive: Archive, view: Socket | None) -> None:
        self._archive = archive
        self._view = view
        self._frames: deque[Entries] = deque(maxlen=_FRAMES_KEPT)
        self._next_seq = self._viewed_seq = 0
        self.behind = True

    def take(self) -> list[Entry]:
        """The next entries in order. It gives only so many at once, so call it often."""
        for frame in map(_ENTRIES.decode, drain(self._view)) if self._view else ():
            if frame.entries:
                if frame.first_seq < self._viewed_seq:  # a restarted engine goes on from the disk
                    self._next_seq = min(self._next_seq, frame.first_seq)
                    self._frames.clear()
                self._viewed_seq = frame.first_seq + len(frame.entries)
                self._frames.append(frame)
        if entries := self._take_frames():
            self.behind = False
        elif (self._frames or self.behind) and (page := self._archive.read(self._next_seq)):
            entries, self._next_seq, self.behind = page.entries, page.next_seq, page.more
        return entries

    def _take_frames(self) -> list[Entry]:
        entries: list[Entry] = []
        while self._frames and self._frames[0].first_seq <= self._next_seq:
            frame = self._frames.popleft()
            new = frame.entries[self._next_seq - frame.first_seq :]
            entries += new
            self._next_seq += len(new)
        return entries
