"""A process that sets an output low if the one that works the valve dies or freezes.

In a session, the supervisor does that. This one is for `bmiloop valve` and `doctor --pulse`.
"""

import os
import subprocess
import sys
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Thread

from bmiloop.errors import BmiloopError
from bmiloop.rig.addresses import find_device

_SILENCE_LIMIT_S = 0.5


class Guardian:
    """The working process's end. Call `reassure` several times a second."""

    def __init__(self, address: str, last_resort: bytes) -> None:
        # It has a process group of its own, so that what ends this process does not end it too.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, address, last_resort.hex()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert self._process.stdin and self._process.stdout
        self._pipe = self._process.stdin
        with self._process.stdout as answer:
            if not answer.read(1):
                self.close()
                raise BmiloopError("The process that guards the valve did not start.")

    def reassure(self) -> None:
        """Say that this process is still at work."""
        try:
            self._pipe.write(b".")
        except OSError:
            raise BmiloopError("The process that guards the valve has ended.") from None

    def close(self) -> None:
        """Have it set the output low once more, and end."""
        with suppress(OSError):
            self._pipe.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(5)


def _guard(address: str, last_resort: bytes) -> None:
    device, heard = find_device(address), SimpleQueue[bytes]()

    def listen() -> None:
        while signs := os.read(0, 4096):
            heard.put(signs)
        heard.put(b"")

    Thread(target=listen, daemon=True).start()
    os.write(1, b".")
    signs: bytes | None = None
    while signs != b"":
        try:
            signs = heard.get(timeout=_SILENCE_LIMIT_S)
        except Empty:
            signs = None
        if not signs:
            with suppress(OSError):
                device.force_low(last_resort)


if __name__ == "__main__":
    _guard(sys.argv[1], bytes.fromhex(sys.argv[2]))
