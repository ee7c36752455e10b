"""Real-time scheduling where it is allowed. Without it, all works the same with a longer tail."""

import os
from contextlib import suppress
from pathlib import Path

_PRIORITY = 10  # below the kernel's own threads for interrupts


def hurry() -> None:
    """Raise all of this process's threads. BMILOOP_REALTIME=0 forbids it."""
    # With one core, a flood of spikes would leave none for the recorder.
    if os.environ.get("BMILOOP_REALTIME") != "0" and (os.cpu_count() or 1) > 1:
        with suppress(AttributeError, OSError):
            for thread in Path("/proc/self/task").iterdir():
                # ZeroMQ's own threads carry what ours has just sent, so they must not wait for it.
                priority = _PRIORITY + (thread / "comm").read_text().startswith("ZMQbg")
                os.sched_setscheduler(int(thread.name), os.SCHED_FIFO, os.sched_param(priority))
