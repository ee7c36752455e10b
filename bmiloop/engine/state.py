"""What the engine tells outsiders about itself."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from bmiloop.messages import NewUnit, Side

# A session is "starting" until its sources have sent data, and "waiting" for the operator.
Stage = Literal["starting", "waiting", "running", "paused", "finished"]


class EngineState(NamedTuple):
    """Where a session stands."""

    stage: Stage
    block_ns: int  # how long the block has run, without pauses and outages
    units: Sequence[NewUnit]  # in the order of their numbers; it grows as more are announced
    target: str | None  # as people read it; None until it is chosen
    members: dict[str, int]  # the target's units, each with its sign
    lacks_target: bool  # a BMI block is running without one
    side: Side
    threshold_hz: float
    automatic: bool
    rewards: int  # those presumed after a restart too
    volume_ml: float | None
