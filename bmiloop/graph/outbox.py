"""Entries on their way to the recorder, kept until it says that they are on disk."""

from collections import deque
from itertools import islice
from typing import NamedTuple

from bmiloop.codec import encode
from bmiloop.graph.wire import Entries, Stored
from bmiloop.messages import Entry

MAX_BYTES = 128 << 20
_IN_FLIGHT = 256  # fewer than ZeroMQ queues for one peer, so that it never drops any


class _Batch(NamedTuple):
    stop_seq: int
    frame: bytes
    sealed_s: float


class Outbox:
    def __init__(self) -> None:
        self._unstored: deque[_Batch] = deque()
        self._rewards: deque[tuple[int, float]] = deque()  # each one's seq, and when it was given
        self._n_sent = 0
        self._bytes = 0
        self.next_seq = 0
        self.pending: list[Entry] = []
        self.overflowing = False

    @property
    def empty(self) -> bool:
        return not (self.pending or self._unstored)

    def waited_s(self, now_s: float) -> float:
        """How long the oldest entry has waited to be stored."""
        return now_s - self._unstored[0].sealed_s if self._unstored else 0.0

    def reward_waited_s(self, now_s: float) -> float:
        return now_s - self._rewards[0][1] if self._rewards else 0.0

    def note_reward(self, now_s: float) -> None:
        """There is one among the pending entries."""
        self._rewards.append((self.next_seq + len(self.pending), now_s))

    def seal(self, now_s: float) -> bytes:
        """Number the pending entries and pack them into one frame."""
        frame = encode(Entries(self.next_seq, self.pending))
        self.next_seq += len(self.pending)
        self.pending = []
        self._unstored.append(_Batch(self.next_seq, frame, now_s))
        self._bytes += len(frame)
        self.overflowing |= self._bytes > MAX_BYTES
        return frame

    def take_unsent(self) -> list[bytes]:
        frames = [batch.frame for batch in islice(self._unstored, self._n_sent, _IN_FLIGHT)]
        self._n_sent += len(frames)
        return frames

    def acknowledge(self, stored: Stored) -> None:
        while self._unstored and self._unstored[0].stop_seq <= stored.next_seq:
            self._bytes -= len(self._unstored.popleft().frame)
            self._n_sent = max(self._n_sent - 1, 0)
        while self._rewards and self._rewards[0][0] <= stored.next_seq:
            self._rewards.popleft()
        if stored.idle:
            self._n_sent = 0
        self.overflowing &= self._bytes > MAX_BYTES // 2
