"""What the engine tells outsiders about itself."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from msgspec import Struct

from bmiloop.messages import Level, NewUnit, Outcome, Side

# A session is "starting" until its sources have sent data, and "waiting" for the operator.
Stage = Literal["starting", "waiting", "running", "paused", "finished"]

UNIT_ALARM = "unit "  # begins the part of an alarm about a member of the target


class Alarm(Struct, frozen=True, gc=False):
    """Something that the operator must know. A part has one alarm at most."""

    part: str
    text: str
    level: Level = "alarm"  # a "fault" also closes the gate
    time_ns: int = 0  # when it was raised
    acknowledged: bool = False


class Outlook(NamedTuple):
    """What lies ahead. The times count from the running block's start, and are None if open."""

    block_ends_ns: int | None
    session_ends_ns: int | None
    to_come: list[str]  # the labels that these blocks have in the protocol


class EngineState(NamedTuple):
    """Where a session stands."""

    stage: Stage
    block_ns: int  # how long the block has run, without pauses and outages
    clock_runs: bool  # whether the latest tick counted towards that
    is_conditioning: bool  # a block is running in which the target's firing counts
    units: Sequence[NewUnit]  # in the order of their numbers; it grows as more are announced
    target: str | None  # as people read it; None until it is chosen
    members: dict[str, int]  # the target's units, each with its sign
    side: Side
    threshold_hz: float
    automatic: bool
    rewards: int  # those presumed after a restart too
    manual_rewards: int  # of those
    volume_ml: float | None
    daily_ml: float | None  # with all else that the subject has had today
    last_reward_ns: int | None
    outcomes: Mapping[Outcome, int]  # of this block's trials
    outlook: Outlook
    changed: dict[str, str]  # as `Settings.changed`
    alarms: list[Alarm]
