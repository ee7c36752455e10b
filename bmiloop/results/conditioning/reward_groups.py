"""Which rewards are averaged together."""

from typing import NamedTuple

from bmiloop.results.dataset import Dataset
from bmiloop.results.tables import Block, Trial

_MOST_BLOCKS = 6  # that are each drawn alone


class RewardGroup(NamedTuple):
    """The rewarded trials of one block, or of several of one kind."""

    kind: str  # of block, or "all trials" for those outside any
    trials: list[Trial]
    is_drawn: bool  # the groups that are drawn hold each trial once

    @property
    def rewards_ns(self) -> list[int]:
        return [trial.reward_ns for trial in self.trials if trial.reward_ns is not None]


def group_rewards(data: Dataset) -> dict[str, RewardGroup]:
    """Group the rewarded trials by block and by kind, under their names in results.json.

    If there are too many blocks to draw, runs of blocks are drawn. No run joins a block from before
    conditioning with a later one.
    """
    blocks = [b for b in {b.label: b for b in data.blocks}.values() if data.rewarded(b)]
    by_kind = {b.kind: [other for other in blocks if other.kind == b.kind] for b in blocks}
    runs = [[block] for block in blocks]
    if len(blocks) > _MOST_BLOCKS:
        first_bmi_ns = min((b.start_ns for b in data.blocks if b.kind == "bmi"), default=0)
        runs = [run for same in by_kind.values() for run in _split(same, first_bmi_ns) if run]

    def name(run: list[Block]) -> str:
        label = " to ".join(dict.fromkeys([run[0].label, run[-1].label]))
        # A kind's name stands for all of its blocks, so one block of several cannot have it too.
        return f"{label} #1" if by_kind.get(label, run) != run else label

    named = {name(run): run for run in sorted(runs, key=lambda run: run[0].start_ns)}
    drawn = set(named)
    named |= {name([block]): [block] for block in blocks} | by_kind
    groups = {
        key: RewardGroup(run[0].kind, [t for b in run for t in data.rewarded(b)], key in drawn)
        for key, run in named.items()
    }
    labels = {block.label for block in blocks}
    if outside := [t for t in data.trials if t.reward_ns is not None and t.block not in labels]:
        groups["all trials"] = RewardGroup("all trials", outside, is_drawn=True)
    return groups


def _split(blocks: list[Block], first_bmi_ns: int) -> list[list[Block]]:
    """Those before conditioning, and the earlier and the later half of the rest."""
    before = [block for block in blocks if block.start_ns < first_bmi_ns]
    after = blocks[len(before) :]
    return [before, after[: len(after) // 2], after[len(after) // 2 :]]
