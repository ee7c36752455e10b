"""Entries on their way to the recorder, kept until it says that they are on disk."""

from collections import deque
from itertools import islice
from typing import NamedTuple

from bmiloop.codec import encode
from bmiloop.graph.wire import Entries, Stored
from bmiloop.messages import Entry

MAX_BYTES = 128 << 20
_MOST_IN_FLIGHT = 256  # fewer than ZeroMQ queues for one peer, so that it never drops any


class _Batch(NamedTuple):
    """Entries that were numbered and packed together."""

    stop_seq: int  # one more than the number of its last entry
    frame: bytes
    sealed_ns: int


class Outbox:
    """Numbers the log's entries, and sends them again until the recorder acknowledges them."""

    def __init__(self) -> None:
        self._unstored: deque[_Batch] = deque()
        self._n_sent = 0  # of the unstored batches, oldest first
        self._n_bytes = 0
        self.next_seq = 0  # of the first pending entry
        self.stored_seq = 0  # all before this are on disk
        self.pending: list[Entry] = []
        self.overflowing = False

    @property
    def empty(self) -> bool:
        return not (self.pending or self._unstored)

    def waited_ns(self, now_ns: int) -> int:
        """How long the oldest batch has waited to be stored."""
        return now_ns - self._unstored[0].sealed_ns if self._unstored else 0

    def seal(self, now_ns: int) -> bytes:
        """Number the pending entries and pack them into one frame."""
        frame = encode(Entries(self.next_seq, self.pending))
        self.next_seq += len(self.pending)
        self.pending = []
        self._unstored.append(_Batch(self.next_seq, frame, now_ns))
        self._n_bytes += len(frame)
        if self._n_bytes > MAX_BYTES:
            self.overflowing = True
        return frame

    def take_unsent(self) -> list[bytes]:
        """The frames that should go to the recorder now."""
        frames = [batch.frame for batch in islice(self._unstored, self._n_sent, _MOST_IN_FLIGHT)]
        self._n_sent += len(frames)
        return frames

    def list_unstored(self) -> list[bytes]:
        """A frame for all that the recorder has not acknowledged, the pending entries too."""
        last = encode(Entries(self.next_seq, self.pending))
        return [*(batch.frame for batch in self._unstored), last]

    def acknowledge(self, stored: Stored) -> None:
        """Let go of what is on disk. If the recorder was idle, the rest never reached it."""
        self.stored_seq = stored.next_seq
        while self._unstored and self._unstored[0].stop_seq <= stored.next_seq:
            self._n_bytes -= len(self._unstored.popleft().frame)
            self._n_sent = max(self._n_sent - 1, 0)
        if stored.idle:
            self._n_sent = 0
        # Wait until it is half empty, so that it does not overflow again with the next batch.
        if self._n_bytes <= MAX_BYTES // 2:
            self.overflowing = False
