"""Everything that the engine takes in and gives back. A session is these, numbered in order.

Each message's tag names its table in the session, and its fields are the columns. So a released
field keeps its name and meaning, and a new one needs a default.
"""

from typing import Literal, TypeAlias

import numpy as np
from msgspec import Struct

from bmiloop.arrays import Float32s, Float64s, Int32s, Int64s
from bmiloop.units import UnitKind

BlockKind = Literal["movement", "observation", "bmi", "rest"]
Cause = Literal["bmi", "observation", "movement", "manual", "free", "yoked"]
Side = Literal["above", "below", "band", "both"]
CommandName = Literal[
    "start", "threshold", "target", "reward", "pause", "resume", "next", "note", "stop"
]
Role = Literal["spikes", "hand", "link"]  # a link only carries an output's answers
Level = Literal["ok", "alarm", "fault"]
PhaseName = Literal["origin", "hold", "target", "go", "target_hold", "interval"]

# How a trial can end.
ReachError = Literal[
    "no_start",
    "grip_released",
    "left_origin",
    "early_start",
    "too_slow",
    "left_target",
    "hand_lost",
]
Outcome = (
    Literal["rewarded", "refused", "withheld"]  # won; then paid, stopped by the gate, or not due
    | Literal["timeout", "wrong_target", "omitted"]  # lost, in a BMI block
    | ReachError  # lost, in a movement block
    | Literal["paused", "interrupted", "block_ended"]  # cut short, through no fault of the subject
)

EventKind = (
    Literal["target", "member_up", "member_down", "no_target", "threshold", "side", "veto"]
    | Literal["restart", "finished"]
    # The answers to the operator's commands.
    | Literal["started", "paused", "resumed", "next", "note", "threshold_auto"]
    | Literal["reward", "refused", "rejected"]
)

HAND = "hand"
ACCELERATION = "acceleration"
CHANNELS = {HAND: ("x_mm", "y_mm", "z_mm", "grip_n"), ACCELERATION: ("x_g", "y_g", "z_g")}


class Message(Struct, frozen=True, array_like=True, gc=False):
    """An entry of the log. It is immutable, and travels as a msgpack array."""


# What the engine takes in.


class Connected(Message, frozen=True, tag="sources"):
    """A source joins. No tick is decided until every spike source has passed it."""

    source: str
    address: str
    role: Role
    hardware: bool = False
    guard_ns: int = 0  # by which its watermark trails its clock


class NewUnit(Message, frozen=True, tag="units"):
    """A unit, announced before its first spike. Units are numbered from 0 as they appear."""

    source: str
    name: str
    electrode: str
    kind: UnitKind


class Spikes(Message, frozen=True, tag="spikes"):
    """Spikes in any order, and a promise that every spike before the watermark has been sent.

    A source's first watermark starts its clock. Binned counts come as one spike for each count,
    stamped with the start of its bin, and say so with `bin_ns`.
    """

    source: str
    watermark_ns: int
    time_ns: Int64s
    unit: Int32s
    bin_ns: int = 0

    def __post_init__(self) -> None:
        if len(self.time_ns) != len(self.unit):
            raise ValueError("each spike needs one time and one unit")


_NO_TIMES, _NO_UNITS = np.empty(0, np.int64), np.empty(0, np.int32)


def no_spikes(source: str, watermark_ns: int) -> Spikes:
    """A batch that only moves a source's watermark on."""
    return Spikes(source, watermark_ns, _NO_TIMES, _NO_UNITS)


class Samples(Message, frozen=True, tag="samples"):
    """Samples of an analog or digital signal; `data` holds all channels of each sample in turn."""

    source: str
    signal: str
    time_ns: Int64s
    data: Float32s

    def __post_init__(self) -> None:
        channels, spare = divmod(self.data.size, len(self.time_ns) or 1)
        expected = len(CHANNELS[self.signal]) if self.signal in CHANNELS else channels
        if spare or not len(self.time_ns) or channels != expected:
            raise ValueError(f"the data of {self.signal} do not match its times")


class Gap(Message, frozen=True, tag="gaps"):
    """A stretch of a source's data that is missing or cannot be trusted."""

    source: str
    start_ns: int
    stop_ns: int
    reason: str
    electrode: str = ""  # if it concerns this one alone


class Overdue(Message, frozen=True, tag="overdue"):
    """The host is running behind: whatever falls before this time is more than a step late."""

    before_ns: int


class Health(Message, frozen=True, tag="health"):
    """The state of a part of the rig. An alarm is shown; a fault also closes the reward gate."""

    part: str
    level: Level
    text: str = ""
    time_ns: int = 0


class UsedElectrodes(Message, frozen=True, tag="used_electrodes"):
    """The electrodes that this subject was conditioned on before."""

    electrodes: tuple[str, ...]


class Yoke(Message, frozen=True, tag="yokes"):
    """Another session's BMI ticks: the cursor and the trial (or 0) of each, and those rewarded."""

    cursor: Float64s
    trial: Int32s
    rewarded: Int32s

    def __post_init__(self) -> None:
        if len(self.cursor) != len(self.trial):
            raise ValueError("each tick needs one cursor and one trial")


class Command(Message, frozen=True, tag="commands"):
    """An operator's command, as typed."""

    name: CommandName
    argument: str = ""
    origin: str = ""
    time_ns: int = 0


class Delivery(Message, frozen=True, tag="deliveries"):
    """One stage in the life of a pulse on an output, timed by the host's monotonic clock."""

    output: str
    number: int
    stage: Literal["asked", "sent", "acknowledged"]
    host_ns: int


class Latency(Message, frozen=True, tag="latencies"):
    """How long a tick took, from its source having the last data to its pulse being asked for."""

    time_ns: int
    latency_ns: int


class Restart(Message, frozen=True, tag="restarts"):
    """The engine was rebuilt from the log, which may lack up to so many rewards."""

    presumed: int


class End(Message, frozen=True, tag="ends"):
    """No more input will come."""

    reason: str


Input: TypeAlias = (
    Connected
    | NewUnit
    | Spikes
    | Samples
    | Gap
    | Overdue
    | Health
    | UsedElectrodes
    | Yoke
    | Command
    | Delivery
    | Latency
    | Restart
    | End
)


class Relay(Message, frozen=True, tag="relay"):
    """A device's answer that came amid a source's data. The hub passes it on to the device."""

    note: bytes


FromSource: TypeAlias = Connected | NewUnit | Spikes | Samples | Gap | Health | End | Relay

# What the engine decides.


class Tick(Message, frozen=True, tag="ticks"):
    """What the engine saw and showed at one step of the loop."""

    time_ns: int
    block: str | None  # None while waiting for the operator to start
    trial: int | None  # None between trials
    count: int
    rate_hz: float
    threshold_hz: float
    cursor: float
    late_spikes: int  # of any unit, that came since the last tick but belonged in it or earlier
    veto: str | None = None


class BlockStart(Message, frozen=True, tag="block_starts"):
    """A block of the protocol begins, on a tick."""

    time_ns: int
    label: str
    kind: BlockKind


class BlockStop(Message, frozen=True, tag="block_stops"):
    """A block ends."""

    time_ns: int
    label: str
    reason: str


class Phase(Message, frozen=True, tag="phases"):
    """A change on the subject's screen. The direction is None until the target is shown."""

    time_ns: int
    trial: int
    name: PhaseName
    direction: int | None


class Trial(Message, frozen=True, tag="trials"):
    """A finished trial. The time of a phase that it never reached is None."""

    number: int
    block: str
    direction: int
    start_ns: int
    hold_ns: int | None
    target_ns: int | None
    go_ns: int | None
    onset_ns: int | None
    reach_ns: int | None
    stop_ns: int
    outcome: Outcome


class Reward(Message, frozen=True, tag="rewards"):
    """A reward that passed the gate."""

    time_ns: int
    number: int
    block: str | None
    cause: Cause
    pulse_ms: int
    volume_ml: float | None


class Stimulation(Message, frozen=True, tag="stimulations"):
    """A pulse on the stimulation output, such as silencing light. A sham gives none."""

    time_ns: int
    number: int
    trial: int
    pulse_ms: int
    sham: bool


class Refusal(Message, frozen=True, tag="refusals"):
    """A reward or a stimulation that was due, and was stopped."""

    time_ns: int
    block: str | None
    cause: Cause | Literal["stimulation"]
    reason: str


class Event(Message, frozen=True, tag="events"):
    """Any other decision. The text is for people, and is no part of what `verify` compares."""

    time_ns: int
    kind: EventKind
    value: str
    text: str


Decision: TypeAlias = (
    Tick | BlockStart | BlockStop | Phase | Trial | Reward | Stimulation | Refusal | Event
)
Entry: TypeAlias = Input | Decision
Pulse: TypeAlias = Reward | Stimulation

# What the subject can see, taste or feel. A source is told this much and no more.
Cue: TypeAlias = BlockStart | Phase | Reward | Stimulation
