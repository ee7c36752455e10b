"""The conditions that the BMI block is compared with: the trials of a block to one direction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.block_difference import MIN_TRIALS
from bmiloop.results.dataset import Dataset
from bmiloop.results.states.segments import Segment, has_event, usable_trials
from bmiloop.results.tables import Block, Trial
from bmiloop.units import natural_order


class Condition(NamedTuple):
    """The trials of one block to one direction, and the segments of them that are measured."""

    block: Block
    direction: str | None  # None if the directions are pooled
    segments: list[Segment]
    trials: list[Trial]


class Shortfall(NamedTuple):
    """A block that could not be used in full."""

    block: Block
    is_left_out: bool  # for having too few usable trials
    absent_events: list[str]  # whose segments could not be measured


@dataclass(frozen=True)
class Conditions:
    """The conditions of a session, and each way in which it falls short of the paper's design."""

    chosen: list[Condition]  # those of observation first
    shortfalls: list[Shortfall]
    directions: list[str]  # all that the trials have
    scarce: list[str]  # the directions that have too few trials in some block

    @property
    def are_pooled(self) -> bool:
        """Whether so many directions were scarce that each block is one condition."""
        return self.chosen[0].direction is None


def choose_conditions(data: Dataset, wanted: Mapping[str, Sequence[Segment]]) -> Conditions:
    """Split the observation and movement blocks by direction.

    `wanted` gives the segments for each kind of block. All blocks keep the same directions, since
    a block with more of them would have more chances of being the nearest to the BMI block.
    """
    whole, shortfalls = [], []
    for block in [*data.blocks_of("observation"), *data.blocks_of("movement")]:
        marked = [segment for segment in wanted[block.kind] if has_event(data, block, segment)]
        absent: list[str] = [each.event for each in wanted[block.kind] if each not in marked]
        trials = usable_trials(data, block, marked)
        is_left_out = len(trials) < MIN_TRIALS
        if is_left_out or absent:
            shortfalls.append(Shortfall(block, is_left_out, absent))
        if not is_left_out:
            whole.append(Condition(block, None, marked, trials))
    for kind in ("observation", "movement"):
        if not any(condition.block.kind == kind for condition in whole):
            raise NotEnoughData(f"no {kind} block has {MIN_TRIALS} usable rewarded trials.")

    directions = sorted({t.direction for c in whole for t in c.trials}, key=natural_order)
    split = [
        c._replace(direction=direction, trials=[t for t in c.trials if t.direction == direction])
        for c in whole
        for direction in directions
    ]
    scarce = [
        direction
        for direction in directions
        if any(c.direction == direction and len(c.trials) < MIN_TRIALS for c in split)
    ]
    if 2 * len(scarce) > len(directions):
        return Conditions(whole, shortfalls, directions, scarce)
    kept = [condition for condition in split if condition.direction not in scarce]
    return Conditions(kept, shortfalls, directions, scarce)
