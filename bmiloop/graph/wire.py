"""What the processes say to each other. The engine's process is at one end of all of it."""

from typing import Literal, TypeAlias

from msgspec import Struct

from bmiloop.engine.state import Alarm, Outlook, Stage
from bmiloop.messages import (
    Command,
    Cue,
    Entry,
    FromSource,
    Health,
    Outcome,
    Phase,
    Side,
    Tick,
    Waveforms,
)
from bmiloop.session.interest import Interest
from bmiloop.session.portraits import Portrait

ENGINE, RECORDER = "engine", "recorder"
CONSOLE, DISPLAY, PUBLISHER, TONE = "console", "display", "publisher", "tone"
REMOTE_DISPLAY = "remote display"


class Frame(Struct, frozen=True, tag=True):
    """One message between two processes."""


class Data(Frame, frozen=True):
    """From a source, several times a second even if it has no messages."""

    messages: list[FromSource]
    host_ns: int  # when the source had them, on its host's monotonic clock
    epoch: int = 0  # differs each time that the source is started
    number: int = 0  # counts from 1 in each epoch; a greeting repeats the number before it
    awaits_go: bool = False
    clock_domain: str = ""  # as `Source.clock_domain`


class SourceShapes(Frame, frozen=True):
    """From a source, apart from its data and with no number, since it may be dropped."""

    waveforms: Waveforms
    epoch: int


class Shapes(Frame, frozen=True):
    """To the recorder: waveforms with the session's units and times. It may be dropped."""

    waveforms: Waveforms
    interest: Interest


class Look(Frame, frozen=True):
    """From a console, by way of the hub, to the recorder: show me these units' waveforms."""

    units: list[int]
    viewer: str = ""  # filled in by the hub


class Portraits(Frame, frozen=True):
    """The answer to a `Look`, for those of its units that have waveforms."""

    viewer: str
    portraits: list[Portrait]
    has_any: bool  # whether any unit of the session has


class Who(Frame, frozen=True):
    """To a source, from a hub that has not heard its greeting: send it again."""


class Go(Frame, frozen=True):
    """To a source: everyone is listening. One that was restarted should go on from this time."""

    resume_ns: int | None = None


class Cues(Frame, frozen=True):
    """To a source: what the subject sees or is given."""

    cues: list[Cue]


class Ready(Frame, frozen=True):
    """From a viewer that the session needs, several times a second: it is getting the log."""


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
    # The units whose waveforms have drifted, each with its alarm's words. None if not yet known.
    drifts: dict[str, str] | None = None


class Goodbye(Frame, frozen=True):
    """To the recorder and the sources: there is no more."""


class Request(Frame, frozen=True):
    """From a client: a command, or with none, a question about the status."""

    number: int
    expires_s: float  # of a command, on the engine's monotonic clock
    command: Command | None = None


class Status(Struct, frozen=True):
    """Where a session stands, as the status line and the console show it."""

    state: Stage
    tick: Tick | None
    phase: Phase | None
    block_ns: int
    target: str | None
    members: dict[str, int]  # the target's units, each with its sign
    side: Side
    threshold_hz: float
    automatic: bool
    rewards: int
    manual_rewards: int  # of those
    volume_ml: float | None
    alarms: list[Alarm]
    remarks: list[Health]  # from parts that are well, such as what a source is
    stand_ins: list[str]  # each part of the rig that is not the real thing, in a few words
    daily_ml: float | None
    last_reward_ns: int | None
    outcomes: dict[Outcome, int]  # of this block's trials
    outlook: Outlook
    changed: dict[str, str]  # each key of the protocol that has had another value, as JSON


# A command is refused if it cannot be done now, and rejected if it makes no sense.
CommandResult = Literal["done", "refused", "rejected"]


class Reply(Frame, frozen=True):
    """To a client: the status, and how its command went."""

    number: int
    status: Status
    clock_s: float  # the engine's monotonic clock
    unheard_s: dict[str, float]  # how long ago each process last spoke
    outcome: CommandResult = "done"
    text: str = ""


ToEngine: TypeAlias = Data | Stored | Request | Ready | SourceShapes | Look | Portraits
ToSource: TypeAlias = Go | Who | Cues | Goodbye
ToRecorder: TypeAlias = Entries | Goodbye | Shapes | Look
