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

from bmiloop.drivers.serial.board import SKETCH
from support.needs import require

_BENCH = Path(__file__).with_name("arduino")
_copies = count()


@cache
def compile_sketch(folder):
    compiler = shutil.which("c++")
    require(compiler and os.name != "nt", "a C++ compiler and pseudo-terminals")
    library = folder / "sketch.so"
    flags = ["-std=gnu++11", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    paths = [f"-I{_BENCH}", f"-I{SKETCH.parent}", _BENCH / "bench.cpp", "-o", library]
    subprocess.run([compiler, *flags, *paths], check=True)
    return library


class Sketch:
    """A board just switched on."""

    def __init__(self, library, now_ms=0, buffer_bytes=63):
        # Only a copy under a new name is loaded with fresh variables.
        self._code = ctypes.CDLL(shutil.copy(library, f"{library}.{next(_copies)}"))
        self._code.run.restype = ctypes.c_char_p
        self._code.boot(ctypes.c_uint32(now_ms), buffer_bytes)

    @property
    def level(self):
        return self._code.pin_level()

    def run(self, now_ms, data=b"", and_us=0):
        return self._code.run(ctypes.c_uint32(now_ms), and_us, data, len(data))


class PluggedBoard:
    """`path` is its port, and `pulses_ms` how long the valve was open each time."""

    def __init__(self, library, path):
        self._library = library
        self.path = path
        self.pulses_ms = []
        self.plug_in()

    def plug_in(self):
        import tty

        self._master, self.slave = os.openpty()
        tty.setraw(self.slave)
        os.set_blocking(self._master, False)
        self.path.symlink_to(os.ttyname(self.slave))
        self._born_s = time.monotonic()
        self.sketch = Sketch(self._library)
        self._unplugged = Event()
        self._thread = Thread(target=self._run)
        self._thread.start()

    def unplug(self):
        if not self._unplugged.is_set():
            self._unplugged.set()
            self._thread.join()
            self.path.unlink()
            os.close(self._master)
            os.close(self.slave)

    def _now_ms(self):
        return int((time.monotonic() - self._born_s) * 1000)

    def _run(self):
        opened_ms = None
        while not self._unplugged.is_set():
            ready, _, _ = select.select([self._master], [], [], 0.001)
            data = os.read(self._master, 4096) if ready else b""
            said = self.sketch.run(now_ms := self._now_ms(), data)
            if said:
                with suppress(BlockingIOError):
                    os.write(self._master, said)
            if self.sketch.level == 1 and opened_ms is None:
                opened_ms = now_ms
            elif self.sketch.level == 0 and opened_ms is not None:
                self.pulses_ms.append(now_ms - opened_ms)
                opened_ms = None
