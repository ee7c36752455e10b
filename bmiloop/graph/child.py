"""One supervised process."""

import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from bmiloop.errors import BmiloopError, InputError
from bmiloop.graph.supervision import ProcessState
from bmiloop.host_clock import child_environ

_QUOTED_BYTES = 500
_CREATION_FLAGS = 0
if sys.platform == "win32":
    _CREATION_FLAGS = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW


def is_working_folder_gone() -> bool:
    """Whether it was deleted, as when it went to a server. Some libraries cannot load then."""
    try:
        Path.cwd()
    except FileNotFoundError:
        return True
    return False


class Child:
    """A process that runs one part of the session, with its output in a file.

    It inherits `lock`, the descriptor of the session's folder. So that folder stays locked until
    the last process has gone, even if the supervisor is killed.
    """

    def __init__(self, private: Path, name: str, lock: int | None) -> None:
        self.name = name
        self.log = private / f"{name}.log"
        self._error_file = private / f"{name}.error"
        self._error_file.unlink(missing_ok=True)
        # It writes to a file, so that no terminal can block it. It has its own process group, so
        # that Ctrl-C reaches the supervisor alone, which then ends things in order. On Windows it
        # also has a hidden console of its own, since closing a console kills all who share it.
        with self.log.open("ab") as log:
            self._log_start = log.tell()  # what comes before was printed by earlier starts
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "bmiloop.graph.node", private, name],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                cwd=private if is_working_folder_gone() else None,
                env={"OPENBLAS_NUM_THREADS": "1", **child_environ()},
                pass_fds=() if lock is None else [lock],
                start_new_session=True,
                creationflags=_CREATION_FLAGS,
            )

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def state(self) -> ProcessState:
        """Whether it is alive, and if it failed, why."""
        status = self._process.poll()
        return ProcessState(alive=status is None, error=self._error(status) if status else None)

    def _error(self, status: int) -> BmiloopError:
        if not self._error_file.exists():
            return BmiloopError(f"The {self.name} process died ({self._describe_exit(status)}).")
        kind = InputError if status == InputError.exit_status else BmiloopError
        return kind(self._error_file.read_text("utf-8"))

    def _describe_exit(self, status: int) -> str:
        """The exit status, and the last line printed: a library that aborts says why there."""
        account = f"exit status {status}" if status > 0 else f"signal {-status}"
        if status > 255:  # Windows' codes for a crash are looked up in hexadecimal
            account = f"exit status 0x{status:X}"
        with suppress(OSError, IndexError), self.log.open("rb") as log:
            log.seek(max(self._log_start, self.log.stat().st_size - _QUOTED_BYTES))
            line = log.read().decode("utf-8", "replace").strip().splitlines()[-1]
            account += f", after it printed {line!r}"
        return account

    def dismiss(self) -> None:
        """Ask it to end, by closing its standard input."""
        if self._process.stdin:
            self._process.stdin.close()

    def wait(self, patience_s: float) -> None:
        """Wait for its end, for so long at most."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(patience_s)

    def end(self, patience_s: float) -> None:
        """Dismiss it, and kill it if it is still there after so long."""
        if patience_s:
            self.dismiss()
            self.wait(patience_s)
        self._process.kill()
        self.wait(5)  # one that is stuck on a dead disk cannot even die
        self.dismiss()
