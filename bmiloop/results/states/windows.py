"""Windows on either side of each change of block, all of one length and at one distance in time."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from bmiloop.analysis import NotEnoughData
from bmiloop.clock import NS_PER_S
from bmiloop.results.dataset import Dataset
from bmiloop.results.states.segments import is_recorded, task_blocks
from bmiloop.results.tables import Block

PIECE_NS = 5 * NS_PER_S  # windows are measured in pieces, so that missing data can be left out
# Longer windows are less noisy, but they take in more drift and leave room for fewer placebos.
_LENGTHS_S = range(120, 0, -10)
_MIN_PLACEBOS = 12
_MIN_SHARE_RECORDED = 0.8
_DESIGN = (
    "Record movement, observation, BMI and movement again, with no pause between them: at least "
    "2, 6, 20 and 2 minutes for full power."
)


class Window(NamedTuple):
    """A stretch of one block."""

    block: Block
    start_ns: int
    stop_ns: int

    def pieces_ns(self, data: Dataset) -> list[int]:
        """List the starts of its pieces in which no spike is missing."""
        starts_ns = range(self.start_ns, self.stop_ns, PIECE_NS)
        return [ns for ns in starts_ns if is_recorded(data, ns, ns + PIECE_NS)]


class Pair(NamedTuple):
    """Two windows: across a change of block, or within one block for a placebo."""

    first: Window
    second: Window

    def of_kind(self, kind: str) -> Window:
        """Give the window that lies in this kind of block."""
        return self.first if self.first.block.kind == kind else self.second

    def overlaps(self, other: "Pair") -> bool:
        """Whether the two pairs share any time."""
        return any(a.start_ns < b.stop_ns and b.start_ns < a.stop_ns for a in self for b in other)


@dataclass(frozen=True)
class Layout:
    """The three changes of block that the test compares, and placebos at the same lag."""

    observation_movement: Pair
    bmi_observation: Pair
    bmi_movement: Pair
    placebos: list[Pair]  # each starts half a window after the last
    length_ns: int  # of every window
    lag_ns: int  # from the start of each pair's first window to that of its second

    @property
    def changes(self) -> list[Pair]:
        """The three pairs that lie across a change of block."""
        return [self.observation_movement, self.bmi_observation, self.bmi_movement]

    def placebos_clear_of(self, *changes: Pair) -> list[Pair]:
        """List the placebos that share no spikes with these changes."""
        return [pair for pair in self.placebos if not any(map(pair.overlaps, changes))]


def lay_out(data: Dataset) -> Layout:
    """Find the longest windows that the session has room for."""
    changes = _find_changes(data)
    for length_s in _LENGTHS_S:
        if layout := _try_length(data, changes, length_s * NS_PER_S):
            return layout
    raise NotEnoughData(
        "the blocks are too short, too far apart or too incomplete to compare at matched distances "
        f"in time. {_DESIGN}"
    )


def _find_changes(data: Dataset) -> list[tuple[Block, Block]]:
    """Find three changes in a row: into a BMI block, out of it, and between the other two states.

    With one state before the BMI block and the other after it, a steady drift cancels.
    """
    blocks = []
    for block in task_blocks(data, needs_trials=False):
        start_ns, stop_ns = data.clip(block)
        blocks.append(block._replace(start_ns=start_ns, stop_ns=stop_ns))
    changes = [(a, b) for a, b in pairwise(blocks) if a.kind != b.kind]
    for first in range(len(changes) - 2):
        three = changes[first : first + 3]
        kinds = [three[0][0].kind, *(after.kind for _, after in three)]
        if kinds[0] == kinds[3] != "bmi":
            return three
    order = ", ".join(block.label for block in blocks)
    raise NotEnoughData(
        f"with the blocks in this order ({order}), a likeness to either state could be mere "
        f"nearness in time. {_DESIGN}"
    )


def _try_length(
    data: Dataset, changes: Sequence[tuple[Block, Block]], length_ns: int
) -> Layout | None:
    """Lay out windows of this length, or give None if there is no room for them."""
    # Every pair gets the longest pause that any change of block has.
    pause_ns = max(0, *(after.start_ns - before.stop_ns for before, after in changes))
    lag_ns = length_ns + pause_ns

    def pair_at(start_ns: int, before: Block, after: Block) -> Pair:
        return Pair(
            Window(before, start_ns, start_ns + length_ns),
            Window(after, start_ns + lag_ns, start_ns + lag_ns + length_ns),
        )

    def is_usable(pair: Pair) -> bool:
        return all(
            window.block.start_ns <= window.start_ns
            and window.stop_ns <= window.block.stop_ns
            and len(window.pieces_ns(data)) * PIECE_NS >= _MIN_SHARE_RECORDED * length_ns
            for window in pair
        )

    pairs = [
        pair_at((a.stop_ns + b.start_ns - pause_ns) // 2 - length_ns, a, b) for a, b in changes
    ]
    # Windows that touch would share their drift, and the test takes the changes to be independent.
    are_apart = all(b.first.start_ns - a.second.stop_ns >= length_ns for a, b in pairwise(pairs))
    if not (are_apart and all(map(is_usable, pairs))):
        return None
    placebos = [
        pair
        for block in dict.fromkeys(block for change in changes for block in change)
        for start_ns in range(block.start_ns, block.stop_ns, length_ns // 2)
        if is_usable(pair := pair_at(start_ns, block, block))
    ]
    by_kinds = {tuple(sorted(window.block.kind for window in pair)): pair for pair in pairs}
    layout = Layout(
        by_kinds["movement", "observation"],
        by_kinds["bmi", "observation"],
        by_kinds["bmi", "movement"],
        placebos,
        length_ns,
        lag_ns,
    )
    return layout if len(layout.placebos_clear_of(*pairs)) >= _MIN_PLACEBOS else None
