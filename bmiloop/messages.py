"""Everything that the engine takes in and gives back. A session is these, numbered in order.

Each message's tag names its table in the session, and its fields are the columns. So a released
field keeps its name and meaning, and a new one needs a default.
"""

import json
from collections.abc import Iterable
from math import inf
from typing import Literal, TypeAlias, TypeGuard

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from bmiloop.arrays import Bools, Float32s, Float64s, Int16s, Int32s, Int64s
from bmiloop.units import UnitKind

BlockKind = Literal["movement", "observation", "bmi", "rest"]
Cause = Literal["bmi", "observation", "movement", "manual", "free", "yoked"]
Side = Literal["above", "below", "band", "both"]
CommandName = Literal[
    "start",
    "threshold",
    "target",
    "reward",
    "pause",
    "resume",
    "next",
    "note",
    "acknowledge",
    "set",
    "extend",
    "repeat",
    "goto",
    "stop",
]
Role = Literal["spikes", "hand", "link"]  # a link only carries a device's replies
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
WON: tuple[Outcome, ...] = "rewarded", "refused", "withheld"
CUT_SHORT: tuple[Outcome, ...] = "paused", "interrupted", "block_ended"

EventKind = (
    Literal["target", "member_up", "member_down", "no_target", "threshold", "side", "veto"]
    | Literal["restart", "finished"]
    | Literal["alarm", "alarm_cleared"]  # the value is the alarm's part
    | Literal["overrun"]  # a pulse was too long; the value is the volume that it added, in ml
    # The answers to the operator's commands.
    | Literal["started", "paused", "resumed", "next", "note", "threshold_auto", "acknowledged"]
    | Literal["set", "extended", "repeat", "goto", "reward", "refused", "rejected"]
)

REWARD, STIMULATION, SYNC = "reward", "stimulation", "sync"  # the names of the outputs
SYNC_PULSE_MS = 100  # long enough for a camera at 15 frames a second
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
    guard_ns: int = 0  # how far its watermark is held back behind its clock


class NewUnit(Message, frozen=True, tag="units"):
    """A unit, announced before its first spike. Units are numbered from 0 as they appear."""

    source: str
    name: str
    electrode: str
    kind: UnitKind


class Spikes(Message, frozen=True, tag="spikes"):
    """A batch of spikes, with a promise that every spike before the watermark has now been sent.

    A source's first watermark starts its clock. Send a batch even if it has no spikes, since a
    tick is decided only once the watermark has reached it.

    Parameters
    ----------
    source
        The source's name, from `Setup.name`.
    watermark_ns
        In nanoseconds on the source's clock.
    time_ns
        Each spike's time in nanoseconds, as int64, in any order.
    unit
        Each spike's unit, as an int32 index into `Source.units`.
    bin_ns
        The width of a bin in nanoseconds if the source gives binned counts, or else 0. Each count
        is then sent as one spike, stamped with the start of its bin.

    Examples
    --------
    >>> batch = Spikes("source", 10_000_000, np.int64([2_500_000, 7_000_000]), np.int32([0, 3]))
    >>> batch.unit.tolist()
    [0, 3]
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
    """One or more samples of an analog or digital signal.

    Parameters
    ----------
    source
        The source's name, from `Setup.name`.
    signal
        "hand" has four channels: x, y and z in mm, and the grip in N. "acceleration" has x, y and
        z in g. A signal of any other name is only recorded, and may have any number of channels.
    time_ns
        Each sample's time in nanoseconds on the source's clock, as int64.
    data
        As float32: all channels of the first sample, then all of the second, and so on.

    Examples
    --------
    >>> samples = Samples("source", "hand", np.int64([5_000_000]), np.float32([10, 0, 0, 1.5]))
    >>> samples.data.reshape(len(samples.time_ns), -1).tolist()
    [[10.0, 0.0, 0.0, 1.5]]
    """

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
    """A stretch of a source's data that is missing or cannot be trusted.

    No reward is earned from a window that overlaps a gap in the target's spikes.

    Parameters
    ----------
    source
        The source's name, from `Setup.name`.
    start_ns, stop_ns
        In nanoseconds on the source's clock.
    reason
        A few words for the operator.
    electrode
        The one electrode that it concerns, or "" for all.

    Examples
    --------
    >>> gap = Gap("source", 2_000_000_000, 2_050_000_000, "packets were lost")
    >>> (gap.stop_ns - gap.start_ns) / 1e6
    50.0
    """

    source: str
    start_ns: int
    stop_ns: int
    reason: str
    electrode: str = ""  # if it concerns this one alone


class Overdue(Message, frozen=True, tag="overdue"):
    """The host is running behind: whatever falls before this time is more than a step late."""

    before_ns: int


class Health(Message, frozen=True, tag="health"):
    """The state of a part of the rig. It stands until the same part reports another.

    Parameters
    ----------
    part
        Which part, usually `Setup.name`.
    level
        "ok"; "alarm", which the operator is shown; or "fault", which also closes the safety gate.
    text
        A sentence for the operator: what is wrong, and what to do.
    time_ns
        When, in nanoseconds on the session's clock. A driver leaves it out, and it is filled in.

    Examples
    --------
    >>> Health("reward", "fault", "The valve does not answer. Check its cable.").level
    'fault'
    >>> Health("reward", "ok")  # once it answers again
    Health(part='reward', level='ok', text='', time_ns=0)
    """

    part: str
    level: Level
    text: str = ""
    time_ns: int = 0


class ElectrodeSettings(Message, frozen=True, tag="electrodes"):
    """How the source finds and sorts one electrode's spikes, from this time on."""

    source: str
    electrode: str
    threshold_uv: float | None
    filter: str
    sorting: str
    details: str  # JSON, with keys of the driver's own
    time_ns: int = 0  # filled in as for `Health`


class SyncPulse(Message, frozen=True, tag="sync_pulses"):
    """A pulse was asked for on the sync output, at about this time of the session."""

    time_ns: int
    number: int
    pulse_ms: int


class UsedElectrodes(Message, frozen=True, tag="used_electrodes"):
    """The electrodes that this subject was conditioned on before."""

    electrodes: tuple[str, ...]


class OtherFluid(Message, frozen=True, tag="other_fluid"):
    """What must be added to this session's volume to give the subject's fluid for the day.

    It is what the subject had earlier that day, less what this session gave on an earlier day.
    """

    volume_ml: float


class Yoke(Message, frozen=True, tag="yokes"):
    """Another session's BMI ticks, for a yoked control to replay.

    `cursor` and `trial` (0 between trials) have a value for each tick. `rewarded` indexes the ticks
    at which that session gave a reward.
    """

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
    """One stage in the life of a pulse on an output. A device returns these from `poll`.

    Parameters
    ----------
    output
        The output's name, from `Setup.name`.
    number
        The pulse's number, as given to `Device.pulse`.
    stage
        "asked" is logged for the device. It reports "sent" when the command has left the host, and
        "acknowledged" when the hardware has confirmed it. If the hardware does not time the pulse
        itself, report "ended" too: the time from "sent" to that counts as the pulse's length.
    host_ns
        When, in nanoseconds on the host's `time.monotonic_ns()`.

    Examples
    --------
    >>> import time
    >>> Delivery("reward", 1, "sent", time.monotonic_ns()).stage
    'sent'
    """

    output: str
    number: int
    stage: Literal["asked", "sent", "acknowledged", "ended"]
    host_ns: int


class Latency(Message, frozen=True, tag="latencies"):
    """How long a tick took, from its source having the last data to its pulse being asked for."""

    time_ns: int
    latency_ns: int


class Restart(Message, frozen=True, tag="restarts"):
    """The engine was rebuilt from the log after a crash.

    Up to `presumed` rewards may have been given but not logged, so they count towards the caps.
    """

    presumed: int


class End(Message, frozen=True, tag="ends"):
    """A source's last message. If the source gave spikes, the session ends with it.

    Parameters
    ----------
    reason
        A sentence for the operator.

    Examples
    --------
    >>> End("The recording ended.").reason
    'The recording ended.'
    """

    reason: str


Input: TypeAlias = (
    Connected
    | NewUnit
    | Spikes
    | Samples
    | Gap
    | Overdue
    | Health
    | ElectrodeSettings
    | SyncPulse
    | UsedElectrodes
    | OtherFluid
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


class Waveforms(Message, frozen=True, tag="waveforms"):
    """The shapes of some spikes. They never reach the engine, and may be dropped on their way.

    Parameters
    ----------
    source
        The source's name, from `Setup.name`.
    time_ns, unit
        As in `Spikes`, which must have these spikes too.
    data
        As int16: the first spike on its first channel, then on any others, then the next spike.
    uv_per_count
        The microvolts of one count of `data`.
    rate_hz
        The sampling rate.
    channels
        How many each spike has: 4 on a tetrode.

    Examples
    --------
    >>> data = np.int16([0, -400, 120, 0, -380, 100])
    >>> shapes = Waveforms("source", np.int64([5, 9]), np.int32([0, 0]), data, 0.25, 30_000)
    >>> shapes.in_uv()[0].tolist()
    [[0.0, -100.0, 30.0]]
    """

    source: str
    time_ns: Int64s
    unit: Int32s
    data: Int16s
    uv_per_count: float
    rate_hz: float
    channels: int = 1

    def __post_init__(self) -> None:
        n_traces = len(self.unit) * self.channels
        if len(self.time_ns) != len(self.unit) or n_traces <= 0:
            raise ValueError("there must be waveforms, each with one time and one unit")
        if not self.data.size or self.data.size % n_traces:
            raise ValueError("the waveforms must all have the same length")
        if not (0 < self.rate_hz < inf and 0 < abs(self.uv_per_count) < inf):
            raise ValueError("waveforms need a sampling rate and a scale")

    def in_uv(self) -> Float32s:
        """The waveforms in microvolts, as (spike, channel, sample)."""
        counts = self.data.reshape(len(self.unit), self.channels, -1)
        return counts.astype(np.float32) * np.float32(self.uv_per_count)

    def select(self, spikes: Bools | Int64s | slice) -> "Waveforms":
        """The same with only these spikes, of which there must be at least one."""
        data = self.data.reshape(len(self.unit), -1)[spikes].ravel()
        return replace(self, time_ns=self.time_ns[spikes], unit=self.unit[spikes], data=data)


def join_waveforms(batches: Iterable[Waveforms]) -> list[Waveforms]:
    """The same waveforms in fewer batches: one for each source, scale and length."""
    alike: dict[object, list[Waveforms]] = {}
    for each in batches:
        n_values = each.data.size // len(each.unit)
        kind = each.source, each.uv_per_count, each.rate_hz, each.channels, n_values
        alike.setdefault(kind, []).append(each)
    # Plain numbers and exact types, since bytes of another type would be misread once sent.
    return [
        Waveforms(
            run[0].source,
            np.concatenate([each.time_ns for each in run], dtype=np.int64, casting="unsafe"),
            np.concatenate([each.unit for each in run], dtype=np.int32, casting="unsafe"),
            np.concatenate([each.data for each in run], None, dtype=np.int16, casting="unsafe"),
            float(run[0].uv_per_count),
            float(run[0].rate_hz),
            int(run[0].channels),
        )
        for run in alike.values()
    ]


FromSource: TypeAlias = (
    Connected
    | NewUnit
    | Spikes
    | Samples
    | Gap
    | Health
    | ElectrodeSettings
    | End
    | Relay
    | Waveforms
)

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
    late_spikes: int  # spikes of any unit that arrived after their own tick had been decided
    veto: str | None = None  # why this window could not earn, if it could not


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


class Setting(Message, frozen=True, tag="settings"):
    """A key of the protocol has another value from now on. Both values are JSON."""

    time_ns: int
    key: str
    value: str
    previous: str
    cause: Literal["operator", "block"]  # a block has begun, or ended, that has values of its own

    def __post_init__(self) -> None:
        for text in (self.value, self.previous):
            json.loads(text)  # so that a garbled value shows as damage when it is read


Decision: TypeAlias = (
    Tick | BlockStart | BlockStop | Phase | Trial | Reward | Stimulation | Refusal | Event | Setting
)
Entry: TypeAlias = Input | Decision
Pulse: TypeAlias = Reward | Stimulation

Cue: TypeAlias = BlockStart | Phase | Reward | Stimulation | Setting


def is_cue(entry: Entry) -> TypeGuard[Cue]:
    """Whether the subject can see, taste or feel it. A source is told this much and no more."""
    if isinstance(entry, Setting):
        return entry.key in ("movement.distance_mm", "movement.radius_mm", "movement.min_grip_n")
    return isinstance(entry, Cue)
