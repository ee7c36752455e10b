"""The private folder of a running session: its plan, sockets, failsafe notes and processes' logs.

It is in the temporary folder, which somebody may clean while the session runs.
"""

import os
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path
from tempfile import mkdtemp

PLAN, _LOCK = "plan.msgpack", "lock"


class PrivateFolder:
    """The supervisor's end of that folder. Its lock shows that the session is running."""

    def __init__(self) -> None:
        self.path = Path(mkdtemp(prefix="bmiloop-"))
        self._lock = _take_lock(self.path)
        self._plan = b""

    def keep(self, plan: bytes) -> None:
        """See to it that the folder is there and locked, and holds this plan."""
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not is_ours(self.path):
            raise PermissionError(f"{self.path} was taken by another user")
        if not (self.path / _LOCK).exists():
            self._lock.close()
            self._lock = _take_lock(self.path)
        if plan != self._plan or not (self.path / PLAN).exists():
            (partial := self.path / "plan.new").write_bytes(plan)
            partial.replace(self.path / PLAN)  # in one step, so that nobody reads half of it
            self._plan = plan

    def close(self) -> None:
        """Remove the folder."""
        self._lock.close()
        shutil.rmtree(self.path, ignore_errors=True)


def is_ours(private: Path) -> bool:
    """Whether this user owns the folder. Once it is deleted, anybody could make it anew."""
    return sys.platform == "win32" or private.lstat().st_uid == os.getuid()


def is_supervised(private: Path) -> bool:
    """Whether the supervisor that made this folder is still alive."""
    if not (private / _LOCK).exists():
        return False
    try:
        with closing(sqlite3.connect(private / _LOCK, timeout=0)) as lock:
            lock.execute("PRAGMA user_version")
    except sqlite3.OperationalError:
        return True
    return False


def _take_lock(private: Path) -> sqlite3.Connection:
    lock = sqlite3.connect(private / _LOCK)
    lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    return lock
