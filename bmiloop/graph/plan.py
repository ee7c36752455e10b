"""What every process of a session is told, in a file that only the user can read."""

from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from bmiloop.errors import BmiloopError, InputError
from bmiloop.graph.sockets import Endpoints
from bmiloop.messages import Role
from bmiloop.session.layout import LIVE_POINTER

_PLAN = "plan.msgpack"


class SourcePlan(Struct, frozen=True):
    address: str
    role: Role


class Plan(Struct, frozen=True):
    folder: str
    protocol: dict[str, Any]
    seed: int
    sources: dict[str, SourcePlan]  # the first is the master, whose clock is the session's
    reward_device: str
    used_electrodes: tuple[str, ...]
    endpoints: Endpoints


def write_plan(private: Path, plan: Plan) -> None:
    (private / _PLAN).write_bytes(msgspec.msgpack.encode(plan))


def read_plan(private: Path) -> Plan:
    return msgspec.msgpack.decode((private / _PLAN).read_bytes(), type=Plan)


def find_plan(folder: Path) -> Plan:
    """The plan of the session that is running in this folder."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a session's folder. Give the one that run printed.")
    try:
        return read_plan(Path((folder / LIVE_POINTER).read_text("utf-8")))
    except PermissionError:
        raise BmiloopError(f"{folder} is run by another user, who alone can steer it.") from None
    except (OSError, ValueError, msgspec.DecodeError):
        raise BmiloopError(
            f"No session is running in {folder}. See what it holds with: bmiloop info {folder}"
        ) from None


def name_sources(spikes: list[str], hand: str | None) -> dict[str, SourcePlan]:
    names = [f"source{n + 1}" for n in range(len(spikes))] if len(spikes) > 1 else ["source"]
    sources = {name: SourcePlan(where, "spikes") for name, where in zip(names, spikes, strict=True)}
    return sources | ({"hand": SourcePlan(hand, "hand")} if hand else {})
