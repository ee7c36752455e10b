"""One supervised process."""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from time import monotonic

from bmiloop.errors import BmiloopError, InputError

_QUOTED_BYTES = 500


class Child:
    def __init__(self, private: Path, name: str) -> None:
        self.name = name
        self.has_spoken = False
        self._started_at = monotonic()
        self.log = private / f"{name}.log"
        self._last_words = private / f"{name}.error"
        self._last_words.unlink(missing_ok=True)
        # It writes to a file, so that no terminal can block it. It has its own process group, so
        # that Ctrl-C reaches the supervisor alone, which then ends things in order.
        with self.log.open("ab") as log:
            self._log_start = log.tell()  # what comes before is its predecessors'
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "bmiloop.graph.node", private, name],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    @property
    def age_s(self) -> float:
        return monotonic() - self._started_at

    def is_stuck(self, silent_s: float, limit_s: float, start_limit_s: float) -> bool:
        return silent_s > limit_s if self.has_spoken else self.age_s > start_limit_s

    def error(self) -> BmiloopError | None:
        """Why it ended, unless it ended well."""
        status = self._process.poll()
        if not status:
            return None
        if not self._last_words.exists():
            return BmiloopError(f"The {self.name} process died ({self._account(status)}).")
        kind = InputError if status == InputError.exit_status else BmiloopError
        return kind(self._last_words.read_text("utf-8"))

    def _account(self, status: int) -> str:
        """A library that aborts gives its reason only in the log, which a failed start discards."""
        account = f"exit status {status}" if status > 0 else f"signal {-status}"
        with suppress(OSError, IndexError), self.log.open("rb") as log:
            log.seek(max(self._log_start, self.log.stat().st_size - _QUOTED_BYTES))
            line = log.read().decode("utf-8", "replace").strip().splitlines()[-1]
            account += f", after it printed {line!r}"
        return account

    def dismiss(self) -> None:
        if self._process.stdin:
            self._process.stdin.close()

    def wait(self, patience_s: float) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(patience_s)

    def end(self, patience_s: float) -> None:
        if patience_s:
            self.dismiss()
            self.wait(patience_s)
        self._process.kill()
        self.wait(5)  # one that is stuck on a dead disk cannot even die
        self.dismiss()
