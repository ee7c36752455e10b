"""The conditions that the BMI block is compared with: the trials of a block to one direction."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.block_difference import MIN_TRIALS
from bmiloop.report.dataset import Dataset
from bmiloop.report.states.segments import Segment, is_marked, usable_trials
from bmiloop.report.tables import Block, Trial
from bmiloop.units import natural_order


class Condition(NamedTuple):
    block: Block
    direction: str | None  # None if the directions are pooled
    segments: list[Segment]
    trials: list[Trial]


def choose_conditions(
    data: Dataset, wanted: Mapping[str, Sequence[Segment]]
) -> tuple[list[Condition], list[str]]:
    """The conditions, observation first, and a sentence on each way that the session falls short.

    `wanted` gives the segments for each kind of block. All blocks keep the same directions, so that
    none has more tries at being nearest.
    """
    whole, notes = [], []
    for block in [*data.blocks_of("observation"), *data.blocks_of("movement")]:
        marked = [segment for segment in wanted[block.kind] if is_marked(data, block, segment)]
        trials = usable_trials(data, block, marked)
        if len(trials) < MIN_TRIALS:
            notes.append(f"{block.label} is left out: it has under {MIN_TRIALS} usable trials.")
            continue
        if absent := [segment.event for segment in wanted[block.kind] if segment not in marked]:
            notes.append(f"The trials of {block.label} lack times for: {', '.join(absent)}.")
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
    why = f"fewer than {MIN_TRIALS} trials in some block"
    if 2 * len(scarce) > len(directions):
        notes.append(f"Directions are pooled, as {len(scarce)} of {len(directions)} have {why}.")
        return whole, notes
    if scarce:
        names = ", ".join(direction or "unknown" for direction in scarce)
        notes.append(f"Directions left out, for having {why}: {names}.")
    return [condition for condition in split if condition.direction not in scarce], notes
