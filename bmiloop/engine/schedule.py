"""Which block is running, and when it ends."""

from bmiloop.clock import to_ns
from bmiloop.messages import BlockKind
from bmiloop.protocol import Protocol
from bmiloop.protocol.schema import Block


class Schedule:
    """The protocol's blocks in turn. They begin and end on ticks, and count only running time."""

    def __init__(self, protocol: Protocol) -> None:
        self._step_ns = protocol.step_ns
        self._to_come = list(protocol.blocks)
        self._session_limit_ns = to_ns(protocol.duration_s) if protocol.duration_s else None
        self._block_limit_ns: int | None = None
        self._session_ns = 0
        self.block: Block | None = None
        self.block_ns = 0
        self.successes = 0  # in this block
        self.waiting = protocol.wait_for_operator
        self.paused = False
        self.skipping = False  # the operator has asked for the next block

    @property
    def label(self) -> str | None:
        return self.block.label if self.block else None

    @property
    def out_of_time(self) -> bool:
        return self._session_limit_ns is not None and self._session_ns >= self._session_limit_ns

    def is_to_come(self, kind: BlockKind) -> bool:
        """Whether a block of this kind has yet to begin."""
        return any(block.kind == kind for block in self._to_come)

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
        if self.block.trials is not None and self.successes >= self.block.trials:
            return "trials"
        if self._block_limit_ns is not None and self.block_ns >= self._block_limit_ns:
            return "time"
        return "time" if self.out_of_time else None

    def take_next_block(self) -> Block | None:
        """Go on to the next block. None means that the protocol is complete."""
        self.block = self._to_come.pop(0) if self._to_come and not self.out_of_time else None
        duration_s = self.block.duration_s if self.block else None
        self._block_limit_ns = to_ns(duration_s) if duration_s else None
        self.block_ns, self.successes, self.skipping = 0, 0, False
        return self.block
