"""`bmiloop recover`, and taking over a session that is not running, as `resume` does too."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from time import monotonic, sleep

from bmiloop.cli.output import print_summary
from bmiloop.cli.terminal import tell
from bmiloop.errors import InputError
from bmiloop.graph.folder import FolderInUseError, LockedFolder, lock_folder
from bmiloop.graph.plan import follow_pointer
from bmiloop.graph.unrecorded import restore_unrecorded
from bmiloop.session.log import SessionLog
from bmiloop.wording import counted

_ORPHANS_LIMIT_S = 15  # the processes of a killed run end themselves within 10 s


def recover_session(folder: Path) -> None:
    """Add to a session its last entries, which were saved elsewhere, and print its summary."""
    with take_over(folder):
        if not add_unrecorded(folder):
            tell(f"No entries of {folder} are waiting to be added.")
        print_summary(folder)


def add_unrecorded(folder: Path) -> int:
    """Add those entries, if there are any, and give how many. Call it within `take_over`."""
    with closing(SessionLog(folder)) as log:
        meta = log.meta
    if n_added := restore_unrecorded(folder, meta):
        entries = counted(n_added, "entry", "entries")
        tell(f"Added the session's last {entries}, which had been saved elsewhere.")
    return n_added


@contextmanager
def take_over(folder: Path) -> Iterator[LockedFolder]:
    """Lock a session's folder, once any processes of its last run have gone.

    Refuse if the session is running, there or in the folder that this is a copy of.
    """
    deadline_s = monotonic() + _ORPHANS_LIMIT_S
    with ExitStack() as stack:
        while True:
            _refuse_if_running(folder)
            try:
                locked = stack.enter_context(lock_folder(folder))
                break
            except FolderInUseError:
                if monotonic() > deadline_s:
                    raise
                sleep(0.1)
        yield locked


def _refuse_if_running(folder: Path) -> None:
    if plan := follow_pointer(folder):
        if plan.runs_in(folder):
            problem, running = "is still running", str(folder)
        else:
            problem, running = "is a copy of a session that is still running", plan.folder
        raise InputError(f"{folder} {problem}. Attach to it with: bmiloop console {running}")
