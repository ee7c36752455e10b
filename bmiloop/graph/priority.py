"""Real-time scheduling where it is allowed. Without it, all works the same with a longer tail."""

import ctypes
import os
import sys
from contextlib import suppress
from pathlib import Path
from threading import get_native_id
from time import monotonic, sleep

from bmiloop.host_clock import THIS_PROCESS

_HIGH_PRIORITY_CLASS = 0x80  # of Windows; its real-time class could starve the disk and the network
_PRIORITY = 10  # below the kernel's own threads for interrupts
_SETTLE_LIMIT_S = 0.5


def set_realtime_priority() -> None:
    """Raise all of this process's threads. BMILOOP_REALTIME=0 forbids it."""
    # With one core, a flood of spikes would leave none for the recorder.
    if os.environ.get("BMILOOP_REALTIME") == "0" or (os.cpu_count() or 1) == 1:
        return
    if sys.platform == "win32":
        ctypes.windll.kernel32.SetPriorityClass(THIS_PROCESS, _HIGH_PRIORITY_CLASS)
    elif sys.platform == "linux":
        with suppress(OSError):
            _raise_every_thread()


def _raise_every_thread() -> None:
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(_PRIORITY))
    deadline_s = monotonic() + _SETTLE_LIMIT_S
    for thread in Path("/proc/self/task").iterdir():
        if int(thread.name) != get_native_id():
            with suppress(OSError):  # it has ended meanwhile
                _raise_once_settled(thread, deadline_s)


def _raise_once_settled(thread: Path, deadline_s: float) -> None:
    # A new ZeroMQ thread reads its own priority and then sets it again. A change in between is
    # undone, or aborts the process. So wait for the thread's first sleep, which comes after that.
    while "(sleeping)" not in (thread / "status").read_text() and monotonic() < deadline_s:
        sleep(0.001)
    # ZeroMQ's own threads carry what ours has just sent, so they must not wait for it.
    is_zeromq = (thread / "comm").read_text().startswith("ZMQbg")
    priority = _PRIORITY + 1 if is_zeromq else _PRIORITY
    os.sched_setscheduler(int(thread.name), os.SCHED_FIFO, os.sched_param(priority))
