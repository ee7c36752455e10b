"""Which units, trials and stretches of time go into each analysis."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.block_difference import MIN_TRIALS
from bmiloop.analysis.counts import rates_around
from bmiloop.analysis.smoothed import REACH_NS, Moments, smoothed_moments
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MS
from bmiloop.messages import BlockKind
from bmiloop.results.dataset import Dataset
from bmiloop.results.tables import GIVE_BLOCKS, Block, Trial

_MIN_UNITS = 3


class Segment(NamedTuple):
    """A stretch of each trial, counted from one of its events."""

    event: Literal["start", "hold", "target", "onset", "reward"]
    from_ms: int
    to_ms: int

    def event_ns(self, trial: Trial) -> int | None:
        """Give the time of this segment's event in a trial, or None if the trial lacks it."""
        time_ns: int | None = getattr(trial, f"{self.event}_ns")
        return time_ns

    def spans_ns(self, trials: Sequence[Trial]) -> Int64s:
        """Give the segment's start and stop in each trial, as (trial, 2)."""
        events_ns = np.array([self.event_ns(trial) for trial in trials], np.int64)
        return np.column_stack([events_ns + ms * NS_PER_MS for ms in (self.from_ms, self.to_ms)])

    def rates_hz(self, trains: Sequence[Int64s], trials: Sequence[Trial]) -> Float64s:
        """Give the mean rates during the segment, as (trial, unit)."""
        return rates_around(trains, self.spans_ns(trials)[:, 0], 0, self._length_ns)

    def moments(self, trains: Sequence[Int64s], trials: Sequence[Trial]) -> Moments:
        """Give the moments of the smoothed trains in each trial, from which correlations follow."""
        return smoothed_moments(trains, self.spans_ns(trials)[:, 0], self._length_ns)

    @property
    def _length_ns(self) -> int:
        return (self.to_ms - self.from_ms) * NS_PER_MS


def before_reward(length_ms: int) -> Segment:
    """Make the segment of this length that ends at the reward."""
    return Segment("reward", -length_ms, 0)


def population(data: Dataset) -> list[Int64s]:
    """The trains of every unit but the target."""
    if (count := len(data.others)) < _MIN_UNITS:
        raise NotEnoughData(f"it takes {_MIN_UNITS} units besides the target, not {count}.")
    return [data.trains[name] for name in data.others]


def is_recorded(data: Dataset, start_ns: int, stop_ns: int) -> bool:
    """Whether no spike is missing, as far out as smoothing reaches.

    A gap silences all units at once, which would pass for a correlation between them.
    """
    start_ns, stop_ns = start_ns - REACH_NS, stop_ns + REACH_NS
    inside = data.start_ns <= start_ns and stop_ns <= data.stop_ns
    return inside and not any(start_ns < to and since < stop_ns for since, to in data.missing)


def usable_trials(data: Dataset, block: Block, segments: Sequence[Segment]) -> list[Trial]:
    """The rewarded trials that have all these segments, each recorded and inside the block."""

    def has(trial: Trial, segment: Segment) -> bool:
        if segment.event_ns(trial) is None:
            return False
        start_ns, stop_ns = segment.spans_ns([trial])[0].tolist()
        inside = block.start_ns <= start_ns and stop_ns <= block.stop_ns
        return inside and is_recorded(data, start_ns, stop_ns)

    return [t for t in data.rewarded(block) if all(has(t, segment) for segment in segments)]


def has_event(data: Dataset, block: Block, segment: Segment) -> bool:
    """Whether most of the block's trials have the segment's event. Another rig's may have none."""
    trials = data.rewarded(block)
    return 2 * sum(segment.event_ns(trial) is not None for trial in trials) > len(trials)


def trials_by_block(data: Dataset, segment: Segment) -> dict[Block, list[Trial]]:
    """The usable trials of each block that has enough of them."""
    found = {block: usable_trials(data, block, [segment]) for block in task_blocks(data)}
    return {block: trials for block, trials in found.items() if len(trials) >= MIN_TRIALS}


def task_blocks(data: Dataset, needs_trials: bool = True) -> list[Block]:
    """List all blocks but rest. Raises NotEnoughData if there are no blocks or no trials."""
    if not data.blocks:
        raise data.lacks("there are no blocks.", GIVE_BLOCKS)
    if needs_trials and not any(map(data.rewarded, data.blocks)):
        raise data.lacks_trials("no block has a rewarded trial.")
    return [block for block in data.blocks if block.kind != "rest"]


def first_of(blocks: Sequence[Block], kind: BlockKind) -> Block | None:
    """Find the first block of a kind, if there is one."""
    return next((block for block in blocks if block.kind == kind), None)
