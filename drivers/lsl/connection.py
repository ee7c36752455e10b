"""An inlet that knows whether its sender lives, and rejoins it. All that may wait is in a thread.

liblsl's own recovery is off, because it hides both the death and the gap.
"""

from contextlib import suppress
from dataclasses import replace
from threading import Event, Thread
from time import sleep
from typing import Any, NamedTuple

import numpy as np
import pylsl

from bmiloop.arrays import Float64s
from bmiloop.clock import NS_PER_MS, to_ns

from .search import Wanted, visible_streams
from .streams import Layout, buffer_size, local_ns

LslError = RuntimeError  # pylsl's TimeoutError and LostError have no closer base

_OPEN_LIMIT_S = 3.0
_ANSWER_LIMIT_S = 1.0
_WATCH_EVERY_S = 0.1
_ASK_AFTER_NS = 250 * NS_PER_MS
_PULL_SAMPLES = 1024


class Chunk(NamedTuple):
    values: np.ndarray[Any, Any]  # (sample, column)
    stamps_s: Float64s
    asked_ns: int  # all that had arrived by this local time is in it
    correction_ns: int  # the local clock less the sender's
    heard_ns: int  # when the sender last gave a sign of life
    alive: bool
    uid: str  # changes when the sender is started again
    overflowed: bool


class _Link:
    """One life of a stream."""

    def __init__(self, found: Any, timed: bool) -> None:
        self.found = found
        self.uid: str = found.uid()
        size = buffer_size(found.nominal_srate())
        self.capacity = size * (found.nominal_srate() or 100)
        self.inlet = pylsl.StreamInlet(found, max_buflen=size, recover=False, as_numpy=True)
        self.inlet.open_stream(_OPEN_LIMIT_S)
        self.info = self.inlet.info(_OPEN_LIMIT_S)
        self.layout = Layout.of(self.info)
        self.correction_ns = to_ns(self.inlet.time_correction(_OPEN_LIMIT_S)) if timed else 0
        self.heard_ns = local_ns()
        self.answers = True
        self.lost = False

    def ask(self) -> bool:
        """Whether the sender describes itself again. An inlet asks only once, so use a new one."""
        try:
            probe = pylsl.StreamInlet(self.found, max_buflen=1, recover=False)
            return bool(probe.info(_ANSWER_LIMIT_S).uid() == self.uid)
        except LslError:
            return False


class Connection:
    """Raises LslError if the stream cannot be opened. With `timed`, follows the sender's clock."""

    def __init__(self, found: Any, wanted: Wanted, timed: bool) -> None:
        self._link = _Link(found, timed)
        self._wanted = replace(wanted, host=found.hostname())  # never another rig's
        self._timed = timed
        self.info = self._link.info
        self.layout = self._link.layout
        self._closed = Event()
        self._watcher = Thread(target=self._watch, daemon=True)
        self._watcher.start()

    def pull(self, wait_s: float = 0) -> Chunk:
        """All that has come, after waiting so long for the first sample."""
        link, asked_ns = self._link, local_ns()
        values, stamps_s, count = [], [], 0
        try:
            while count < link.capacity:
                rows, stamps = link.inlet.pull_chunk(
                    0 if count else wait_s, _PULL_SAMPLES, min_samples=1
                )
                if len(stamps):
                    values.append(rows)
                    stamps_s.append(stamps)
                    count += len(stamps)
                if len(stamps) < _PULL_SAMPLES:
                    break
        except LslError:
            link.lost = True
            sleep(wait_s)
        if count:
            link.heard_ns, link.answers = local_ns(), True
        return Chunk(
            np.concatenate(values) if count else np.empty((0, len(link.layout.labels))),
            np.concatenate(stamps_s) if count else np.empty(0),
            asked_ns,
            link.correction_ns,
            link.heard_ns,
            alive=link.answers and not link.lost,
            uid=link.uid,
            overflowed=count >= link.capacity,
        )

    def close(self) -> None:
        self._closed.set()
        self._watcher.join()
        self._link.inlet.close_stream()

    def _watch(self) -> None:
        while not self._closed.wait(_WATCH_EVERY_S):
            link = self._link
            if not link.lost and local_ns() - link.heard_ns > _ASK_AFTER_NS:
                heard_ns = link.heard_ns
                if link.ask():
                    link.heard_ns = local_ns()
                link.answers = link.heard_ns != heard_ns  # samples that came meanwhile count too
            with suppress(LslError):
                if link.lost or not link.answers:
                    self._rejoin(link)
                elif self._timed:
                    link.correction_ns = to_ns(link.inlet.time_correction(0))

    def _rejoin(self, old: _Link) -> None:
        found = self._wanted.among(visible_streams())
        # A sender that only froze keeps its connection, and the samples that wait in it.
        if len(found) == 1 and (old.lost or found[0].uid() != old.uid):
            link = _Link(found[0], self._timed)
            if link.layout == self.layout:
                self._link = link
