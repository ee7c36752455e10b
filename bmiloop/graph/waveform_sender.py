"""When a source sends its waveforms: in small frames of their own, and out of a reward's way."""

from collections import deque

from bmiloop.clock import NS_PER_MS
from bmiloop.messages import Waveforms, join_waveforms

_GATHER_NS = 100 * NS_PER_MS
_PIECE_BYTES = 64 << 10  # the hub passes on this much in well under a tenth of a millisecond
_MOST_VALUES = 4096  # of one spike, over all its channels
_MOST_HELD_BYTES = 8 << 20  # A source that catches up with a backlog drops the rest.


class WaveformQueue:
    """Gathers a source's waveforms, and lets one piece of them follow each frame of its spikes."""

    def __init__(self, step_ns: int) -> None:
        self._step_ns = step_ns
        self._gathered: list[Waveforms] = []
        self._n_bytes = 0
        self._pieces: deque[Waveforms] = deque()
        self._cut_ns = 0
        self._step = 0  # that the watermark is in
        self._n_closing = 0  # frames in a row that have closed a window

    def add(self, batch: Waveforms) -> None:
        """Take waveforms from the source."""
        if self._n_bytes < _MOST_HELD_BYTES and batch.data.size <= _MOST_VALUES * len(batch.unit):
            self._gathered.append(batch)
            self._n_bytes += batch.data.nbytes

    def note_watermark(self, watermark_ns: int) -> None:
        """Hear of a frame of spikes."""
        previous, self._step = self._step, watermark_ns // self._step_ns
        self._n_closing = self._n_closing + 1 if self._step > previous else 0

    def take(self, now_ns: int) -> list[Waveforms]:
        """What to send after the frame that has just gone."""
        # A reward may be on its way now. But if every frame closes a window, none is better.
        if self._n_closing == 1 and now_ns - self._cut_ns < 2 * _GATHER_NS:
            return []
        due: list[Waveforms] = []
        if self._gathered and now_ns - self._cut_ns >= _GATHER_NS:
            due += self._pieces  # The source has too few frames to take them one by one.
            self._pieces = deque(p for batch in join_waveforms(self._gathered) for p in _cut(batch))
            self._gathered, self._n_bytes, self._cut_ns = [], 0, now_ns
        return [*due, self._pieces.popleft()] if self._pieces else due


def _cut(batch: Waveforms) -> list[Waveforms]:
    n_spikes = len(batch.unit)
    per_piece = max(_PIECE_BYTES * n_spikes // batch.data.nbytes, 1)
    return [batch.select(slice(n, n + per_piece)) for n in range(0, n_spikes, per_piece)]
