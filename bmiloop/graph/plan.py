"""What every process of a session is told, in a file that only the user can read."""

from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from bmiloop.errors import BmiloopError, InputError
from bmiloop.graph.folder import LockedFolder, identify
from bmiloop.graph.private import PLAN, is_supervised
from bmiloop.graph.sockets import Endpoints
from bmiloop.graph.wire import DISPLAY, PUBLISHER, TONE
from bmiloop.rig.wiring import Wiring
from bmiloop.session.layout import LIVE_POINTER


class NotRunningError(BmiloopError):
    """No session is running in the folder."""


class Windows(Struct, frozen=True):
    """That a session has its console and display, and where."""

    screen: int | None = None  # the subject's, from 1


class Plan(Struct, frozen=True):
    """How a live session is set up. `private` is the folder of its sockets, keys and logs.

    The supervisor writes it anew whenever the session's folder is renamed or rescued.
    """

    folder: str
    private: str
    protocol: dict[str, Any]
    seed: int
    wiring: Wiring
    used_electrodes: tuple[str, ...]
    endpoints: Endpoints
    windows: Windows | None
    remote: Endpoints | None = None  # for other machines
    locked: LockedFolder | None = None  # on the rig itself; only the supervisor's children have it
    notice: str = ""  # an alarm that stands to the end, such as that the session was rescued
    other_fluid_ml: float | None = None  # as in `OtherFluid`, if the subject's fluid is counted
    daily_cap_ml: float | None = None  # the subject's own, which may be newer than the protocol's

    @property
    def needed_viewers(self) -> list[str]:
        """The viewers that the session waits for and restarts. The console is not one of them."""
        wanted = {
            PUBLISHER: self.wiring.publisher,
            TONE: self.protocol["tone"]["on"],
            DISPLAY: self.windows,
        }
        return [name for name, needed in wanted.items() if needed]

    def runs_in(self, folder: Path) -> bool:
        """Whether this is the session's own folder, under whatever name, and not a copy."""
        return self.locked is not None and identify(folder) == self.locked.identity

    def require_folder(self) -> LockedFolder:
        """For a child: the session's folder. Raise if its files are no longer in it."""
        assert self.locked, "only a process on the rig opens the session"
        if loss := self.locked.find_loss():
            raise BmiloopError(f"The session cannot be opened: {loss}.")
        return self.locked


def read_plan(private: Path) -> Plan:
    """The plan in this private folder."""
    return msgspec.msgpack.decode((private / PLAN).read_bytes(), type=Plan)


def follow_pointer(folder: Path) -> Plan | None:
    """The plan of the running session that this folder holds, or holds a copy of."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a session's folder. Give the one that run printed.")
    try:
        private = Path((folder / LIVE_POINTER).read_text("utf-8"))
        plan = read_plan(private)
        return plan if is_supervised(private) else None
    except PermissionError:
        raise BmiloopError(f"{folder} is run by another user, who alone can steer it.") from None
    except (OSError, ValueError, msgspec.DecodeError):
        return None


def find_plan(folder: Path) -> Plan:
    """The plan of the session that is running in this folder."""
    plan = follow_pointer(folder)
    if plan and plan.runs_in(folder):
        return plan
    if plan:
        advice = f"It holds an earlier copy of the one that is running in {plan.folder}."
    else:
        advice = f"If it was cut short, go on with: bmiloop resume {folder}"
    raise NotRunningError(f"No session is running in {folder}. {advice}")
