"""Keeps the subject's record up to date during a session, so that a crash loses little of it."""

from concurrent.futures import Future, ThreadPoolExecutor
from datetime import date
from pathlib import Path

from bmiloop.messages import Connected, Entry, Restart, Reward
from bmiloop.rig.tally import record_session


class Bookkeeper:
    """It writes from a thread of its own, since the recorder must not wait for another disk."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(max_workers=1)
        self._writing: Future[None] | None = None
        self._is_behind = False
        self.warning = ""  # why the last try failed, if it did

    def follow(self, folder: Path, stored: list[Entry]) -> None:
        """Take the entries that have just been stored. Never wait."""
        if any(isinstance(entry, Connected | Reward | Restart) for entry in stored):
            self._is_behind = True
        if self._writing and self._writing.done():
            self.warning = str(self._writing.exception() or "")
            self._writing = None
        if self._is_behind and not self._writing:
            self._is_behind = False
            self._writing = self._thread.submit(record_session, folder, date.today())

    def close(self) -> None:
        """Let any writing finish."""
        self._thread.shutdown()
