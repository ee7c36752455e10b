"""The sketch as an Uno runs it: built with the AVR toolchain and Arduino's core, on simavr."""

import ctypes
import shutil
import subprocess
from functools import cache
from pathlib import Path

from bmiloop.drivers.serial.board import SKETCH
from support.needs import require

_AVR = Path("/usr/share/arduino/hardware/arduino/avr")
_CORE = "wiring.c", "wiring_digital.c", "hooks.c", "main.cpp", "abi.cpp", "Print.cpp"
_CORE += "HardwareSerial.cpp", "HardwareSerial0.cpp", "Stream.cpp", "WString.cpp", "new.cpp"
# As the Arduino IDE has them for an Uno. Debian's avr-gcc lacks DECIMAL_DIG, which the core uses.
_FLAGS = ["-mmcu=atmega328p", "-DF_CPU=16000000L", "-DARDUINO=10819", "-DDECIMAL_DIG=9", "-Os"]
_FLAGS += ["-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections"]
_FLAGS += [f"-I{_AVR}/cores/arduino", f"-I{_AVR}/variants/standard"]
_CPP = ["-x", "c++", "-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics"]


@cache
def build(folder):
    tools = shutil.which("avr-gcc") and _AVR.exists() and Path("/usr/include/simavr").exists()
    require(tools, "Debian's gcc-avr, avr-libc, arduino-core-avr, libsimavr-dev and libelf-dev")
    objects = []
    for source in (SKETCH, *(_AVR / "cores/arduino" / name for name in _CORE)):
        objects.append(folder / f"{source.name}.o")
        options = [*([] if source.suffix == ".c" else _CPP), "-Wall", "-c", source]
        subprocess.run(["avr-gcc", *_FLAGS, *options, "-o", objects[-1]], check=True)
    subprocess.run(["avr-gcc", *_FLAGS, *objects, "-o", folder / "sketch.elf"], check=True)
    bench = Path(__file__).with_name("arduino") / "uno.c"
    shared = ["-O2", "-shared", "-fPIC", "-o", folder / "uno.so"]
    subprocess.run(["cc", bench, *shared, "-lsimavr", "-lelf"], check=True)
    return folder


class Uno:
    """A board just switched on. There is only one at a time."""

    def __init__(self, folder):
        self._code = ctypes.CDLL(folder / "uno.so")
        self._code.run.restype, self._code.edge_us.restype = ctypes.c_char_p, ctypes.c_double
        assert self._code.boot(bytes(folder / "sketch.elf")) == 0
        self.now_us = 0

    def run(self, n_us, data=b""):
        self.now_us += n_us
        return self._code.run(ctypes.c_uint64(self.now_us), data, len(data))

    @property
    def pulses_us(self):
        edges_us = [self._code.edge_us(n) for n in range(self._code.n_edges())]
        return [fell - rose for rose, fell in zip(edges_us[::2], edges_us[1::2], strict=True)]
