"""The files of a session, its versions, and what it says about itself."""

import platform
from datetime import datetime
from hashlib import sha256
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal, get_args

from msgspec import Struct, field

from bmiloop.engine.versions import RULES_VERSION
from bmiloop.messages import Entry, Message

FORMAT_VERSION = 2  # raised when an older release could misread a session
APPLICATION_ID = int.from_bytes(b"bmil")

DATABASE = "session.sqlite"
WAL = f"{DATABASE}-wal"
SHARED_MEMORY = f"{DATABASE}-shm"
WAVEFORMS = "waveforms.bin"  # exists once there are any
TEMPLATES = "templates.npz"  # a copy of the file that detect.templates named
LIVE_POINTER = "live"  # exists while the session runs, and tells `ctl` where the graph is
UNRECORDED_POINTER = "unrecorded"  # exists while the last entries are in a file elsewhere

NOT_IN_FORMAT_1 = "electrodes", "sync_pulses", "other_fluid", "settings"  # tables
ENTRY_COUNT = "entries"  # the key in the table meta of how many entries were written

ENTRY_TYPES: tuple[type[Message], ...] = get_args(Entry)


def database_uri(folder: Path) -> str:
    """The session's database as a URI for SQLite, to which a mode can be added."""
    # SQLite wants the host of a Windows share as part of the path.
    uri = (folder / DATABASE).resolve().as_uri().replace("file://", "file:////", 1)
    return uri.replace("file://///", "file:///", 1)


def read_schema() -> str:
    """The SQL that makes the tables of an empty session."""
    return files(__package__).joinpath("schema.sql").read_text("utf-8")


def table_of(kind: type[Message]) -> str:
    """The name of the table that holds entries of this kind."""
    return str(kind.__struct_config__.tag)


def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("bmiloop", "numpy", "numba", "pyzmq")}
    return {**libraries, "python": platform.python_version(), "system": platform.platform()}


def _now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


class Meta(Struct, frozen=True):
    """How a session was set up. Each field is a row of the table meta, as JSON."""

    mode: Literal["run", "replay", "simulate"]
    protocol: dict[str, Any]  # with every default filled in
    seed: int
    source: str
    reward_device: str = "none"
    wiring: dict[str, Any] | None = None  # of a live run, so that it can be resumed
    created: str = field(default_factory=_now)
    rules_version: int = RULES_VERSION
    versions: dict[str, str] = field(default_factory=_versions)
    run_id: str = ""  # random, to tell apart live runs that began alike and in the same second
    rig: dict[str, Any] | None = None  # the saved rig that a live run used, with its calibration

    @property
    def fingerprint(self) -> str:
        """A few letters that name this session and its copies, wherever they are moved."""
        return sha256(f"{self.created} {self.seed} {self.run_id}".encode()).hexdigest()[:10]
