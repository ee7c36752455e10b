"""A session's folder, locked and known by an open descriptor, since its name may change."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import sleep
from typing import TypeAlias

from msgspec import Struct
from msgspec.structs import replace

from bmiloop.errors import InputError
from bmiloop.session.layout import DATABASE, SHARED_MEMORY, WAL

FileId: TypeAlias = tuple[int, int]  # the device and the inode, which a new name does not change


class FolderInUseError(InputError):
    """Another process holds the folder's lock."""


class LockedFolder(Struct, frozen=True):
    """A folder that this process has locked. A child that inherits `descriptor` shares the lock.

    There is no descriptor on Windows, which lets nobody rename or delete what is open.
    """

    locked_as: str
    descriptor: int | None
    identity: FileId
    files: dict[str, FileId] = {}  # the database's, as they were when it was opened

    def find_path(self) -> Path:
        """Where the folder is now. If it is nowhere, where it was when it was locked."""
        if self.descriptor is not None:
            with suppress(OSError):
                if identify(path := _path_of(self.descriptor)) == self.identity:
                    return path
        return Path(self.locked_as)

    def with_files_noted(self) -> "LockedFolder":
        """The same, knowing which files are the database's. Call it with the database open."""
        if self.descriptor is None:
            return self
        names = set(os.listdir(self.descriptor)) & {DATABASE, WAL, SHARED_MEMORY}  # noqa: PTH208
        return replace(self, files={n: identify(n, self.descriptor) for n in sorted(names)})

    def find_loss(self) -> str:
        """What has become of the database's files, in a few words; nothing if they are in place.

        SQLite goes on writing to a file that has lost its name, and reports no error.
        """
        for name, identity in self.files.items():
            try:
                if identify(name, self.descriptor) != identity:
                    return f"{name} was replaced"
            except FileNotFoundError:
                return f"{name} was moved away or deleted"
            except OSError as error:
                return f"{name} cannot be reached ({error.strerror})"
        return ""


class FileWatch:
    """Finds what `LockedFolder.find_loss` does, and also a database that was written over."""

    def __init__(self, folder: LockedFolder) -> None:
        self._folder = folder
        self._most_bytes = 0

    def find_loss(self) -> str:
        """In a few words; nothing if all is well."""
        if (loss := self._folder.find_loss()) or self._folder.descriptor is None:
            return loss
        with suppress(OSError):  # If it has gone just now, the next look will tell.
            n_bytes = os.stat(DATABASE, dir_fd=self._folder.descriptor).st_size
            if n_bytes < self._most_bytes:  # A session only ever grows.
                return f"another program has written over {DATABASE}"
            self._most_bytes = n_bytes
        return ""


def identify(path: Path | str, folder_descriptor: int | None = None) -> FileId:
    """Which file or folder has this name now."""
    status = os.stat(path, dir_fd=folder_descriptor)
    return status.st_dev, status.st_ino


@contextmanager
def lock_folder(path: Path) -> Iterator[LockedFolder]:
    """Lock a folder, or raise at once. The lock ends with the last process that has it."""
    try:
        with _lock(path) as descriptor:
            yield LockedFolder(str(path.resolve()), descriptor, identify(path))
    except _TakenError:
        raise FolderInUseError(
            f"{path} is in use by another bmiloop. Wait for that to end, and try again."
        ) from None


class _TakenError(Exception):
    """The operating system's lock could not be had."""


if sys.platform == "win32":
    _ORPHANS_S = 2.5

    @contextmanager
    def _lock(folder: Path) -> Iterator[int | None]:
        """The lock is a file that is held open, so that nobody can delete it to make their own."""
        file = folder / "lock"
        was_left_behind = file.exists()
        try:
            file.unlink(missing_ok=True)
            held = file.open("x")
        except (PermissionError, FileExistsError):
            raise _TakenError from None
        try:
            if was_left_behind:  # Children do not share this lock, and may still be shutting down.
                sleep(_ORPHANS_S)
            yield None
        finally:
            held.close()
            with suppress(OSError):
                file.unlink()

    def _path_of(descriptor: int) -> Path:
        raise NotImplementedError

else:
    import fcntl

    @contextmanager
    def _lock(folder: Path) -> Iterator[int | None]:
        """The lock is on the folder itself: it follows a new name, and no copy has it."""
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise _TakenError from None
            except OSError:
                pass  # Some network file systems have no locks, which is no reason not to record.
            yield descriptor
        finally:
            os.close(descriptor)

    def _path_of(descriptor: int) -> Path:
        if sys.platform == "darwin":
            padded = fcntl.fcntl(descriptor, fcntl.F_GETPATH, bytes(1024))
            return Path(os.fsdecode(padded.rstrip(b"\0")))
        return Path(f"/proc/self/fd/{descriptor}").readlink()
