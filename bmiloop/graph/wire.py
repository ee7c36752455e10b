"""What the processes say to each other. The engine's process is at one end of all of it."""

from typing import Literal, TypeAlias

from msgspec import Struct

from bmiloop.messages import Command, Cue, Entry, FromSource, Health, Phase, Side, Tick


class Frame(Struct, frozen=True, tag=True):
    pass


class Data(Frame, frozen=True):
    """From a source, with the host's monotonic time at which the source had it."""

    messages: list[FromSource]
    host_ns: int


class Ready(Frame, frozen=True):
    """From a viewer that the session needs, several times a second: it hears the view."""


class Go(Frame, frozen=True):
    """To a source: everyone is listening."""


class Cues(Frame, frozen=True):
    cues: list[Cue]


class Entries(Frame, frozen=True):
    """A run of the log, to the recorder and to any viewers."""

    first_seq: int
    entries: list[Entry]


class Stored(Frame, frozen=True):
    """From the recorder: all before `next_seq` is on disk. If it is idle, the rest was lost."""

    next_seq: int
    idle: bool
    error: str = ""
    warning: str = ""


class Goodbye(Frame, frozen=True):
    """To the recorder: there is no more."""


class Request(Frame, frozen=True):
    """From a client: a command, or with none, a question about the status."""

    number: int
    expires_s: float  # on the host's monotonic clock
    command: Command | None = None


class Status(Struct, frozen=True):
    state: Literal["starting", "waiting", "running", "paused", "finished"]
    tick: Tick | None
    phase: Phase | None
    block_ns: int
    target: str | None
    members: dict[str, int]  # the target's units, each with its sign
    side: Side
    threshold_hz: float
    automatic: bool
    rewards: int
    volume_ml: float | None
    alarms: list[Health]
    remarks: list[Health]  # from parts that are well, such as what a source is


# A command is refused if it cannot be done now, and rejected if it makes no sense.
Outcome = Literal["done", "refused", "rejected"]


class Reply(Frame, frozen=True):
    number: int
    status: Status
    outcome: Outcome = "done"
    text: str = ""


ToEngine: TypeAlias = Data | Stored | Request | Ready
ToSource: TypeAlias = Go | Cues
ToRecorder: TypeAlias = Entries | Goodbye

RECORDER = "recorder"
ENGINE = "engine"
PUBLISHER = "publisher"
TONE = "tone"
CONSOLE = "console"
DISPLAY = "display"
