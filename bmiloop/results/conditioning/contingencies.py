"""Did the rate follow a change of contingency? Each BMI block is set against the one before it."""

from dataclasses import dataclass
from itertools import pairwise

from bmiloop.analysis import NotEnoughData
from bmiloop.results.conditioning.blocks import (
    is_yoked,
    last_third,
    rewarded_direction,
    rewards_success,
    target_blocks,
)
from bmiloop.results.conditioning.shift import Shift, compare_stretches
from bmiloop.results.conditioning.target import require_target
from bmiloop.results.dataset import Dataset
from bmiloop.results.numbers import Detail
from bmiloop.results.options import Way
from bmiloop.results.parts import Skipped, attempt
from bmiloop.results.tables import Block

# The claim that is tested when each contingency begins.
CLAIMS = {
    "degraded": "follows_degradation",
    "extinction": "follows_extinction",
    "omission": "follows_omission",
    "reversal": "follows_reversal",
    "normal": "follows_restoration",
}


@dataclass(frozen=True)
class Switch:
    """The target's rate in the last thirds of the blocks before and after a new contingency."""

    claim: str
    before: str  # the blocks' labels
    after: str
    side: Way  # that the rate should go
    before_hz: float
    after_hz: float
    p: float
    drift_p: float
    follows: bool | None
    shift: Detail[Shift]


def has_switches(data: Dataset) -> bool:
    """Whether the subject met BMI blocks of more than one contingency."""
    kinds = {data.contingencies.get(b.label, "normal") for b in data.blocks if b.kind == "bmi"}
    return len(kinds) > 1 and not is_yoked(data)


def follow_switches(data: Dataset) -> list[Switch]:
    """Test every change of contingency that asks for a change of rate."""
    require_target(data)
    found = [attempt(_test_switch, data, *pair) for pair in pairwise(target_blocks(data))]
    switches = [each for each in found if isinstance(each, Switch)]
    if not switches:
        reasons = (each.reason for each in found if isinstance(each, Skipped))
        raise NotEnoughData(next(reasons, "no change of contingency asks for a change of rate."))
    return switches


def first_of_each_claim(switches: list[Switch]) -> list[Switch]:
    """Keep the switches that the claims rest on. If a contingency comes again, the first counts."""
    firsts: dict[str, Switch] = {}
    for switch in switches:
        firsts.setdefault(switch.claim, switch)
    return list(firsts.values())


def _test_switch(data: Dataset, before: Block, after: Block) -> Switch | None:
    # A block that pays for nothing asks for no side, which lies between the other two.
    old, new = (rewarded_direction(data, b) * rewards_success(data, b) for b in (before, after))
    if old == new:
        return None
    sign = 1 if new > old else -1
    shift = compare_stretches(data, last_third(before), last_third(after), sign)
    return Switch(
        claim=CLAIMS[data.contingencies.get(after.label, "normal")],
        before=before.label,
        after=after.label,
        side="up" if sign > 0 else "down",
        before_hz=shift.own.before_hz,
        after_hz=shift.own.after_hz,
        p=shift.own.p,
        drift_p=shift.drift_p,
        follows=shift.beats_drift,
        shift=shift,
    )
