"""A session's files other than its database, held open so that a rescue can take them along."""

import os
import shutil
from contextlib import suppress
from pathlib import Path
from threading import Lock
from typing import BinaryIO

from bmiloop.graph.folder import LockedFolder
from bmiloop.session.layout import TEMPLATES, WAVEFORMS


class SideFiles:
    """A deleted file lives on while it is open. Close this after use."""

    def __init__(self) -> None:
        self._files: dict[str, BinaryIO] = {}
        self._lock = Lock()  # The supervisor looks at the folder from a second thread.

    def hold(self, folder: LockedFolder) -> None:
        """Open each that has appeared in the folder, or has been made anew."""
        if folder.descriptor is None:  # On Windows there is never a rescue.
            return
        for name in (TEMPLATES, WAVEFORMS):
            with suppress(OSError):
                file = os.fdopen(os.open(name, os.O_RDONLY, dir_fd=folder.descriptor), "rb")
                with self._lock:
                    if older := self._files.get(name):
                        older.close()
                    self._files[name] = file

    def copy_to(self, folder: Path) -> None:
        """Copy them as far as there is room. The session can do without its waveforms."""
        with self._lock:
            for name, file in self._files.items():
                with suppress(OSError), (folder / name).open("wb") as copy:
                    file.seek(0)
                    shutil.copyfileobj(file, copy)

    def close(self) -> None:
        """Let go of them."""
        with self._lock:
            while self._files:
                self._files.popitem()[1].close()
