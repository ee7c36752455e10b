"""The start of every child process: `python -m bmiloop.graph.node PRIVATE_FOLDER NAME`."""

import ctypes
import os
import signal
import sys
import threading
import traceback
from pathlib import Path
from threading import Event, Thread
from time import sleep

from bmiloop.errors import BmiloopError
from bmiloop.extras import naming_extras
from bmiloop.graph.failsafe import force_outputs_low
from bmiloop.graph.plan import Plan, read_plan
from bmiloop.graph.wire import CONSOLE, DISPLAY, ENGINE, PUBLISHER, RECORDER, TONE
from bmiloop.windows import load_window

_LAST_PATIENCE_S = 10
_PR_SET_PDEATHSIG = 1


def watch_supervisor() -> Event:
    """An event that is set when the supervisor closes our standard input, or dies."""
    dismissed = Event()
    # Moved off descriptor 0, because on Windows a DLL cannot load while that is being read.
    stdin = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def wait() -> None:
        os.read(stdin, 1)
        dismissed.set()
        sleep(_LAST_PATIENCE_S)  # for a process that hangs, with nobody left to kill it
        os._exit(1)

    if sys.platform == "linux":  # a stopped process must wake to see its supervisor die
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGCONT)
    Thread(target=wait, daemon=True).start()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: Thread(target=dismissed.set).start())
    return dismissed


def run(plan: Plan, name: str, dismissed: Event) -> None:
    """Run the part of the session that has this name."""
    # Each process imports its own part alone, to start quickly and stay small.
    if name == ENGINE:
        from bmiloop.graph.engine_node import run_engine

        run_engine(plan, dismissed)
    elif name == RECORDER:
        from bmiloop.graph.recorder_node import run_recorder

        run_recorder(plan, dismissed)
    elif name == CONSOLE:
        load_window(CONSOLE)(Path(plan.folder), dismissed)
    elif name == DISPLAY:
        load_window(DISPLAY)(plan, dismissed)
    elif name in (PUBLISHER, TONE):
        from bmiloop.graph.publisher_node import run_publisher

        run_publisher(plan, name, dismissed)
    else:
        from bmiloop.graph.source_node import run_source
        from bmiloop.protocol import Protocol
        from bmiloop.rig.source import setup_for
        from bmiloop.session.templates import with_kept_templates

        protocol = with_kept_templates(Protocol.model_validate(plan.protocol), Path(plan.folder))
        run_source(setup_for(plan.wiring, name, protocol, plan.seed), plan.endpoints, dismissed)


def main(private: Path, name: str) -> int:
    """Run one part, and give the exit status. An error is left in a file for the supervisor."""
    dismissed = watch_supervisor()
    plan = read_plan(private)

    def leave_error(error: BaseException, where: str = "") -> int:
        if isinstance(error, BmiloopError):
            message, status = str(error), error.exit_status
        else:
            traceback.print_exception(error)
            message, status = f"The {name} failed{where}: {type(error).__name__}: {error}.", 1
        (private / f"{name}.error").write_text(message, "utf-8", "replace")
        return status

    def die_with_thread(death: threading.ExceptHookArgs) -> None:
        """The main thread may be waiting for this one, and nothing could then make it stop."""
        if not (death.thread and isinstance(death.exc_value, Exception)):
            return
        status = 1
        try:
            if name == ENGINE:
                force_outputs_low(private, plan.wiring)
            status = leave_error(death.exc_value, f" in its thread {death.thread.name!r}")
        finally:
            os._exit(status)

    threading.excepthook = die_with_thread
    try:
        with naming_extras():
            run(plan, name, dismissed)
    except Exception as error:
        failure = error
    else:
        return 0
    finally:
        if dismissed.is_set() or name == ENGINE:  # this may be the last process alive
            force_outputs_low(private, plan.wiring)
    return leave_error(failure)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), sys.argv[2]))
