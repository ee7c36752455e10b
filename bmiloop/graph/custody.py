"""The supervisor's hold on a session's files, whatever is done to their folder."""

import shutil
import sqlite3
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from tempfile import mkdtemp

from bmiloop.errors import BmiloopError
from bmiloop.graph.folder import LockedFolder, lock_folder
from bmiloop.graph.side_files import SideFiles
from bmiloop.graph.spare import caution_about, search_spare_places, spare_places
from bmiloop.graph.unrecorded import restore_unrecorded
from bmiloop.session.layout import LIVE_POINTER, Meta
from bmiloop.session.log import SessionLog
from bmiloop.session.writer import SessionWriter, discard_if_empty


class RescueError(BmiloopError):
    """No spare place could take a copy of the session."""


class Custody:
    """Keeps the database open, follows its folder, and rescues it if its files are taken away.

    A deleted file lives on while it is open. The recorder's connection would not do for that,
    since the recorder may be between two starts just then. Close it after the last process.
    """

    def __init__(self, path: Path, folder: LockedFolder, meta: Meta) -> None:
        self._meta = meta
        self._private: Path | None = None
        self._database = _open(path)
        self._locks = ExitStack()
        self._side_files = self._locks.enter_context(closing(SideFiles()))
        self._side_files.hold(folder)
        # A disk that hangs must not hold up the supervisor, so another thread looks at it.
        self._looker = ThreadPoolExecutor(max_workers=1)
        self._look: Future[tuple[Path, str]] | None = None
        self._rescued_because = ""
        self.folder = folder.with_files_noted()
        self.path = path  # as the user gave it, until the folder gets another
        self.absolute_path = Path(folder.locked_as)
        self.loss = ""  # what has become of the files, until they are rescued

    @property
    def notice(self) -> str:
        """What the operator must know if the session has been rescued, or else nothing."""
        if not self._rescued_because:
            return ""
        return (
            f"The session was rescued, because {self._rescued_because}. All of it is in "
            f"{self.path}, and any other copy lacks its end.{caution_about(self.path)}"
        )

    def announce(self, private: Path) -> None:
        """Point from the session's folder to the private one, where `ctl` finds the plan."""
        self._private = private
        (self.path / LIVE_POINTER).write_text(str(private), "utf-8")

    def follow(self) -> None:
        """Bring `path` and `loss` up to date with the last look, and start another. Never wait."""
        if self._look and self._look.done():
            self._take_in(*self._look.result())
            self._look = None
        self._look = self._look or self._looker.submit(self._look_at, self.folder)

    def look_now(self) -> None:
        """Bring `path` and `loss` up to date, however long that takes."""
        self._take_in(*self._look_at(self.folder))

    def rescue(self, stop_writing: Callable[[], None]) -> None:
        """Copy the session to a spare place, and hold that from now on.

        Nothing is put in the old place, where whoever is moving it would delete or overwrite it.
        The old folder stays locked, so that nobody resumes what is left there.
        """
        failures = []
        for place in spare_places():
            try:
                return self._move_to(place, stop_writing)
            except (OSError, sqlite3.Error) as error:
                failures.append(f"{place} ({getattr(error, 'strerror', None) or error})")
        raise RescueError(
            f"The session cannot be saved: {self.loss}, and no copy could be made in "
            f"{', '.join(failures)}."
        )

    def close(self) -> None:
        """Leave the session whole, in one file. Raise if its last entries are still elsewhere."""
        with self._locks:
            self._looker.shutdown(wait=False)
            self._database.close()
            if self.loss:
                return
            with suppress(OSError):
                (self.path / LIVE_POINTER).unlink()
            restore_unrecorded(self.path, self._meta)
            # SQLite folds the write-ahead log in as it closes, but not if the path has changed.
            with suppress(sqlite3.Error):
                SessionWriter(self.path).close()
            discard_if_empty(self.path)

    def _look_at(self, folder: LockedFolder) -> tuple[Path, str]:
        self._side_files.hold(folder)
        return folder.find_path(), folder.find_loss()

    def _take_in(self, path: Path, loss: str) -> None:
        self.loss = loss
        if path != self.absolute_path and not loss:
            self.path = self.absolute_path = path

    def _move_to(self, place: Path, stop_writing: Callable[[], None]) -> None:
        place.mkdir(parents=True, exist_ok=True)
        name = self.absolute_path.name.partition(_mark(self._meta))[0][:60]
        path = Path(mkdtemp(prefix=name + _mark(self._meta), dir=place))
        with ExitStack() as undo, ExitStack() as lock:
            undo.callback(shutil.rmtree, path, ignore_errors=True)
            folder = lock.enter_context(lock_folder(path))
            n_copied = self._database.copy_to(path)
            stop_writing()
            self._database.find_end()
            if self._database.next_seq != n_copied:  # The recorder had not yet noticed.
                self._database.copy_to(path)
            (path / LIVE_POINTER).write_text(str(self._private), "utf-8")
            database = undo.enter_context(closing(SessionWriter(path)))
            self._side_files.copy_to(path)
            self.folder = folder.with_files_noted()
            self._locks.enter_context(lock.pop_all())
            undo.pop_all()
        self._database.close()
        self._database, self._look = database, None
        self._rescued_because, self.loss = self.loss, ""
        self.path, self.absolute_path = path, Path(folder.locked_as)


def find_rescued(log: SessionLog) -> Path | None:
    """A folder to which this session was rescued, and in which it went on for longer."""
    for path in search_spare_places(f"*{_mark(log.meta)}*"):
        with suppress(BmiloopError), closing(SessionLog(path)) as other:
            if other.n_entries > log.n_entries:
                return path
    return None


def _mark(meta: Meta) -> str:
    """The part of a rescued folder's name by which it is found."""
    return f"-rescued-{meta.fingerprint}-"


def _open(path: Path) -> SessionWriter:
    try:
        return SessionWriter(path)
    except sqlite3.Error as error:
        raise BmiloopError(f"Cannot write {path}: {error}. Check its rights and disk.") from None
