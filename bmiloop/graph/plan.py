"""What every process of a session is told, in a file that only the user can read."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from bmiloop.errors import BmiloopError, InputError
from bmiloop.graph.sockets import Endpoints
from bmiloop.graph.wire import DISPLAY, PUBLISHER, TONE
from bmiloop.rig.wiring import Wiring
from bmiloop.session.layout import LIVE_POINTER

_PLAN, _LOCK = "plan.msgpack", "lock"


class NotRunningError(BmiloopError):
    """No session is running in the folder."""


class Windows(Struct, frozen=True):
    """That a session has its console and display, and where."""

    screen: int | None = None  # the subject's, from 1


class Plan(Struct, frozen=True):
    """How a live session is set up. `private` is the folder of its sockets, keys and logs."""

    folder: str
    private: str
    protocol: dict[str, Any]
    seed: int
    wiring: Wiring
    used_electrodes: tuple[str, ...]
    endpoints: Endpoints
    windows: Windows | None
    remote: Endpoints | None = None  # for other machines

    @property
    def needed_viewers(self) -> list[str]:
        """The viewers that the session waits for and restarts. The console is not one of them."""
        wanted = {
            PUBLISHER: self.wiring.publisher,
            TONE: self.protocol["tone"]["on"],
            DISPLAY: self.windows,
        }
        return [name for name, needed in wanted.items() if needed]


def write_plan(plan: Plan) -> None:
    """Leave the plan where the session's processes will find it."""
    Path(plan.private, _PLAN).write_bytes(msgspec.msgpack.encode(plan))


def read_plan(private: Path) -> Plan:
    """The plan in this private folder."""
    return msgspec.msgpack.decode((private / _PLAN).read_bytes(), type=Plan)


@contextmanager
def announce(plan: Plan) -> Iterator[None]:
    """Point from the session's folder to its plan, and hold a lock that shows it is running."""
    pointer = Path(plan.folder, LIVE_POINTER)
    with closing(sqlite3.connect(Path(plan.private, _LOCK))) as lock:
        lock.execute("BEGIN EXCLUSIVE")
        pointer.write_text(plan.private, "utf-8")
        try:
            yield
        finally:
            pointer.unlink(missing_ok=True)


def find_plan(folder: Path) -> Plan:
    """The plan of the session that is running in this folder."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a session's folder. Give the one that run printed.")
    try:
        plan = read_plan(Path((folder / LIVE_POINTER).read_text("utf-8")))
        if _is_locked(Path(plan.private, _LOCK)) and folder.samefile(plan.folder):
            return plan
    except PermissionError:
        raise BmiloopError(f"{folder} is run by another user, who alone can steer it.") from None
    except (OSError, ValueError, msgspec.DecodeError):
        pass
    raise NotRunningError(
        f"No session is running in {folder}. If it was cut short, go on with: bmiloop resume "
        f"{folder}"
    )


def _is_locked(path: Path) -> bool:
    try:
        with closing(sqlite3.connect(path, timeout=0)) as lock:
            lock.execute("PRAGMA user_version")
    except sqlite3.OperationalError:
        return True
    return False
