"""The host's clock and timer, fine enough to time a pulse on every system.

On Windows both move in steps of 15.6 ms unless a program sees to it, and so does
`time.monotonic_ns` before Python 3.13.
"""

import ctypes
import os
import sys
import time
from collections.abc import Callable, MutableMapping
from contextlib import suppress

_COARSE_S = 0.001
_OFFSET_KEY = "BMILOOP_CLOCK_OFFSET_NS"

# From Windows' SetProcessInformation.
_POWER_THROTTLING = 4
_SLOW_CORES, _IGNORE_TIMER_RESOLUTION = 0x1, 0x4
THIS_PROCESS = ctypes.c_void_p(-1)  # the handle that stands for it on Windows


def choose_clock(environ: MutableMapping[str, str]) -> Callable[[], int]:
    """`time.monotonic_ns` or, if that is coarse, a fine clock that agrees with it to one step.

    They must agree because a lab's driver gives its times on the first. The offset between them is
    taken from the environment, or else left there.
    """
    if time.get_clock_info("monotonic").resolution < _COARSE_S:
        return time.monotonic_ns
    count_ns = time.perf_counter_ns
    offset_ns = int(environ.setdefault(_OFFSET_KEY, str(time.monotonic_ns() - count_ns())))
    return lambda: count_ns() + offset_ns


monotonic_ns = choose_clock(os.environ)


def child_environ() -> dict[str, str]:
    """The environment for a child. Left to find their own offsets, children differ by a step."""
    choose_clock(os.environ)
    return dict(os.environ)


def sharpen_timer() -> None:
    """Have this process's timed waits end within a millisecond, for as long as it runs."""
    if sys.platform == "win32":
        ctypes.windll.winmm.timeBeginPeriod(1)
        # Windows 11 ignores that for a process with no window in sight, unless it is told not to.
        state = (ctypes.c_uint32 * 3)(1, _SLOW_CORES | _IGNORE_TIMER_RESOLUTION, 0)
        with suppress(AttributeError):
            ctypes.windll.kernel32.SetProcessInformation(
                THIS_PROCESS, _POWER_THROTTLING, state, ctypes.sizeof(state)
            )
