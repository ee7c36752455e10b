"""The real sketch, compiled for the host: on the bench, or at the far end of a pseudo-terminal."""

import ctypes
import os
import select
import shutil
import subprocess
import time
from contextlib import suppress
from functools import cache
from itertools import count
from pathlib import Path
from threading import Event, Thread

import pytest

from bmiloop.drivers.serial.board import SKETCH

_BENCH = Path(__file__).with_name("arduino")
_copies = count()


@cache
def compile_sketch(folder):
    compiler = shutil.which("c++")
    if not compiler or os.name == "nt":
        reason = "the sketch's tests need a C++ compiler and pseudo-terminals"
        pytest.fail(reason) if os.environ.get("CI") and os.name != "nt" else pytest.skip(reason)
    library = folder / "sketch.so"
    flags = ["-std=gnu++11", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    paths = [f"-I{_BENCH}", f"-I{SKETCH.parent}", _BENCH / "bench.cpp", "-o", library]
    subprocess.run([compiler, *flags, *paths], check=True)
    return library


class Sketch:
    """A board just switched on."""

    def __init__(self, library, now_ms=0):
        # Only a copy under a new name is loaded with fresh variables.
        self._code = ctypes.CDLL(shutil.copy(library, f"{library}.{next(_copies)}"))
        self._code.run.restype = ctypes.c_char_p
        self._code.boot(ctypes.c_uint32(now_ms))

    @property
    def level(self):
        return self._code.pin_level()

    def run(self, now_ms, data=b""):
        return self._code.run(ctypes.c_uint32(now_ms), data, len(data))


class PluggedBoard:
    """`path` is its port, and `pulses_ms` how long the valve was open each time."""

    def __init__(self, library, path):
        self._library = library
        self.path = path
        self.pulses_ms = []
        self.frozen = self.mute = False
        self.plug_in()

    def plug_in(self):
        import tty

        self._master, self.slave = os.openpty()
        tty.setraw(self.slave)
        os.set_blocking(self._master, False)
        self.path.symlink_to(os.ttyname(self.slave))
        self.restart()
        self._unplugged = Event()
        self._thread = Thread(target=self._run)
        self._thread.start()

    def restart(self):
        self._born_s = time.monotonic()
        self.sketch = Sketch(self._library, self._now_ms())

    def unplug(self):
        if not self._unplugged.is_set():
            self._unplugged.set()
            self._thread.join()
            self.path.unlink()
            os.close(self._master)
            os.close(self.slave)

    def _now_ms(self):
        return int((time.monotonic() - self._born_s) * 1000) - 300  # so every test crosses the wrap

    def _run(self):
        opened_ms = None
        while not self._unplugged.is_set():
            ready, _, _ = select.select([] if self.frozen else [self._master], [], [], 0.001)
            data = os.read(self._master, 4096) if ready and not self.frozen else b""
            said = self.sketch.run(now_ms := self._now_ms(), data)
            if said and not self.mute:
                with suppress(BlockingIOError):
                    os.write(self._master, said)
            if self.sketch.level == 1 and opened_ms is None:
                opened_ms = now_ms
            elif self.sketch.level == 0 and opened_ms is not None:
                self.pulses_ms.append(now_ms - opened_ms)
                opened_ms = None
