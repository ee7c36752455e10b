"""Which block is running, when it ends, and which comes next."""

from collections.abc import Iterable
from itertools import count

from bmiloop.clock import to_ns
from bmiloop.engine.state import Outlook
from bmiloop.messages import BlockKind
from bmiloop.protocol import Protocol
from bmiloop.protocol.schema import Block


class Schedule:
    """The protocol's blocks in turn. They begin and end on ticks, and count only running time."""

    def __init__(self, protocol: Protocol) -> None:
        self._step_ns = protocol.step_ns
        self._place: int | None = None  # of the running block, among the protocol's
        self._protocol = protocol
        self._set_to_come(range(len(protocol.blocks)))
        self._labels_used: set[str] = set()
        self._session_ns = self._block_extra_ns = self._session_extra_ns = 0
        self.block: Block | None = None  # if it is being run again, it has a label of its own
        self.label: str | None = None
        self.block_ns = 0
        self.successes = 0  # in this block
        self.waiting = protocol.wait_for_operator
        self.paused = False
        self.skipping = False  # the operator has asked for the next block
        self.follow(protocol)

    @property
    def out_of_time(self) -> bool:
        return self._session_limit_ns is not None and self._session_ns >= self._session_limit_ns

    def follow(self, protocol: Protocol) -> None:
        """Take changed lengths, for the running block too."""
        self._protocol = protocol
        if self._place is not None:
            self.block = protocol.blocks[self._place].model_copy(update={"label": self.label})
        self._set_limits()

    def is_to_come(self, kind: BlockKind) -> bool:
        """Whether a block of this kind has yet to begin."""
        return kind in self._kinds_to_come

    def outlook(self) -> Outlook:
        """How long the block and the session will last at most, and the blocks to come."""
        blocks = [self._protocol.blocks[place] for place in self._to_come]
        lengths_ns = [_limit_ns(block.duration_s, 0) for block in blocks]
        if self.block:
            lengths_ns.append(self._block_limit_ns)
        total_ns = None if None in lengths_ns else sum(filter(None, lengths_ns))
        left_ns = self._session_limit_ns
        if left_ns is not None:
            left_ns -= self._session_ns - self.block_ns
        block_ends_ns = _earlier(self._block_limit_ns, left_ns) if self.block else None
        return Outlook(block_ends_ns, _earlier(total_ns, left_ns), [b.label for b in blocks])

    def extend(self, extra_ns: int) -> None:
        """Give the running block more time. The session gets as much, so later blocks lose none."""
        self._block_extra_ns += extra_ns
        self._session_extra_ns += extra_ns
        self._set_limits()

    def repeat(self) -> None:
        """Run this block once more when it has ended."""
        if self._place is not None:
            self._set_to_come([self._place, *self._to_come])

    def go_to(self, block: Block) -> None:
        """End any block that is running, and go on through the protocol from this one."""
        blocks = self._protocol.blocks
        self._set_to_come(range(blocks.index(block), len(blocks)))
        self.skipping = self.block is not None

    def count_tick(self) -> None:
        """Add one step to the block's clock and the session's."""
        if self.block:
            self.block_ns += self._step_ns
            self._session_ns += self._step_ns

    def reason_to_end_block(self) -> str | None:
        """Why the running block should end now, if it should."""
        if self.block is None:
            return None
        if self.skipping:
            return "operator"
        if self._trials_limit is not None and self.successes >= self._trials_limit:
            return "trials"
        if self._block_limit_ns is not None and self.block_ns >= self._block_limit_ns:
            return "time"
        return "time" if self.out_of_time else None

    def take_next_block(self) -> Block | None:
        """Go on to the next block. None means that the protocol is complete."""
        self._place = None
        if self._to_come and not self.out_of_time:
            self._place = self._to_come[0]
            self._set_to_come(self._to_come[1:])
        self.block = None if self._place is None else self._with_new_label(self._place)
        self.label = self.block.label if self.block else None
        self.block_ns, self.successes, self.skipping = 0, 0, False
        self._block_extra_ns = 0
        self._set_limits()
        return self.block

    def _with_new_label(self, place: int) -> Block:
        """Trials, rewards and analyses know a block by its label, so no label is used twice."""
        block = self._protocol.blocks[place]
        if block.label in self._labels_used:
            taken = self._labels_used | {each.label for each in self._protocol.blocks}
            labels = (f"{block.label} ({n})" for n in count(2))
            block = block.model_copy(update={"label": next(x for x in labels if x not in taken)})
        self._labels_used.add(block.label)
        return block

    def _set_to_come(self, places: Iterable[int]) -> None:
        self._to_come = list(places)
        self._kinds_to_come = {self._protocol.blocks[place].kind for place in self._to_come}

    def _set_limits(self) -> None:
        self._trials_limit = self.block.trials if self.block else None
        block_s = self.block.duration_s if self.block else None
        self._block_limit_ns = _limit_ns(block_s, self._block_extra_ns)
        self._session_limit_ns = _limit_ns(self._protocol.duration_s, self._session_extra_ns)


def _limit_ns(duration_s: float | None, extra_ns: int) -> int | None:
    return to_ns(duration_s) + extra_ns if duration_s else None


def _earlier(*times_ns: int | None) -> int | None:
    return min((time_ns for time_ns in times_ns if time_ns is not None), default=None)
