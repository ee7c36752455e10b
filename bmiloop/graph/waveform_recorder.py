"""The recorder's second job, done after the log is safe: keep the waveforms, and watch them."""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from bmiloop.clock import NS_PER_S
from bmiloop.graph.wire import Look, Portraits, Shapes, ToRecorder
from bmiloop.messages import Waveforms, join_waveforms
from bmiloop.session.interest import Interest
from bmiloop.session.portraits import (
    MOST_PORTRAITS,
    Portrait,
    Trail,
    join_trails,
    portray,
    trails_of,
)
from bmiloop.session.shape_watch import ShapeWatch
from bmiloop.session.waveforms import append_waveforms, read_records

_WRITE_EVERY_S = 1.0
_RECALLED_AT_ONCE = 40  # records. It takes some milliseconds, and the log must not wait for more
_MOST_WAITING = 1000
_LATEST_NS = 3 * NS_PER_S  # for so long, every waveform of every unit can be looked at
_MOST_LATEST = 300


class WaveformRecorder:
    """After a restart it first reads back what was kept, a little at each turn."""

    def __init__(self, folder: Path) -> None:
        self._watch = ShapeWatch()
        self._to_recall: Iterator[Waveforms] | None = read_records(folder)
        self._waiting: deque[Shapes] = deque(maxlen=_MOST_WAITING)
        self._latest: deque[Waveforms] = deque(maxlen=_MOST_LATEST)
        self._interest: Interest | None = None
        self._unwritten: list[Waveforms] = []
        self._written_s = 0.0
        self.drifts: dict[str, str] | None = None  # as in `Stored`
        self.warning = ""  # why the last write failed, if it did

    def take(self, frames: Sequence[ToRecorder], folder: Path, now_s: float) -> list[Portraits]:
        """Take the frames of this turn, and give the answers for the consoles."""
        # A console that was kept waiting may have asked many times, and one answer will do.
        looks = {frame.viewer: frame for frame in frames if isinstance(frame, Look)}
        try:
            self._keep([frame for frame in frames if isinstance(frame, Shapes)], folder, now_s)
            return [self._answer(look) for look in looks.values()]
        except Exception as error:  # If the recorder died of it, rewards would stop.
            self.warning = f"Waveforms cannot be kept: {type(error).__name__}: {error}."
            return []

    def write(self, folder: Path) -> None:
        """Add what is to be kept to the file. If that fails it is lost, and the session goes on."""
        unwritten, self._unwritten = self._unwritten, []
        if not unwritten:
            return
        try:
            append_waveforms(folder, join_waveforms(unwritten))
        except OSError as error:
            self.warning = f"Waveforms cannot be kept: {error.strerror}. Check the disk."
        else:
            self.warning = ""

    def _keep(self, frames: list[Shapes], folder: Path, now_s: float) -> None:
        self._waiting += frames
        self._note_latest(frames)
        if self._to_recall and not self._recall(self._to_recall):
            return
        self._to_recall = None
        for _ in range(min(len(self._waiting), _RECALLED_AT_ONCE + len(frames))):
            frame = self._waiting.popleft()
            self._interest = frame.interest
            if kept := self._watch.take(frame.waveforms, frame.interest):
                self._unwritten.append(kept)
        if now_s - self._written_s >= _WRITE_EVERY_S:
            self._written_s = now_s
            self.write(folder)
            if self._interest:
                self.drifts = self._watch.find_drifts(self._interest.members)

    def _answer(self, look: Look) -> Portraits:
        found = (self._portray(unit) for unit in look.units[:MOST_PORTRAITS])
        has_any = bool(self._latest or self._watch.shapes)
        return Portraits(look.viewer, [each for each in found if each], has_any)

    def _recall(self, records: Iterator[Waveforms]) -> bool:
        """Read back some more, and say whether that was all."""
        batches = list(islice(records, _RECALLED_AT_ONCE))
        for batch in batches:
            self._watch.recall(batch)
        return len(batches) < _RECALLED_AT_ONCE

    def _note_latest(self, frames: list[Shapes]) -> None:
        latest = self._latest
        latest += join_waveforms(frame.waveforms for frame in frames)
        while latest and latest[0].time_ns[-1] < latest[-1].time_ns[-1] - _LATEST_NS:
            latest.popleft()

    def _portray(self, unit: int) -> Portrait | None:
        """Its latest spikes, after the older ones that were kept."""
        trails, shape = trails_of(unit, self._latest)[-1:], self._watch.shapes.get(unit)
        if shape:
            times_ns, waveforms_uv = zip(*shape.recent, strict=True)
            kept = Trail(np.array(times_ns), np.array(waveforms_uv), shape.rate_hz)
            if not trails or trails[0].uv.shape[1:] == kept.uv.shape[1:]:
                trails.insert(0, kept)
        if not trails:
            return None
        return portray(unit, join_trails(trails), shape.baseline if shape else None)
