"""An inlet that knows whether its sender is alive, and rejoins it when it comes back.

liblsl's own recovery is turned off, because it would hide both the death and the gap. Checking and
rejoining take time, so a thread does them.
"""

from contextlib import suppress
from dataclasses import replace
from threading import Event, Thread
from time import sleep
from typing import Any

import numpy as np
import pylsl

from bmiloop.clock import NS_PER_MS, to_ns

from .samples import Chunk
from .search import Wanted, visible_streams
from .streams import buffer_size, describe, local_ns

LslError = RuntimeError  # pylsl's TimeoutError and LostError have no closer base

_OPEN_LIMIT_S = 3.0
_ANSWER_LIMIT_S = 1.0
_WATCH_EVERY_S = 0.1
_ASK_AFTER_NS = 250 * NS_PER_MS
_PULL_SAMPLES = 1024


class _Link:
    """An inlet on one run of a sender. A sender that is started again needs a new one."""

    def __init__(self, found: Any, timed: bool) -> None:
        self.found = found
        self.uid: str = found.uid()
        size = buffer_size(found.nominal_srate())
        self.capacity = size * (found.nominal_srate() or 100)
        self.inlet = pylsl.StreamInlet(found, max_buflen=size, recover=False, as_numpy=True)
        self.inlet.open_stream(_OPEN_LIMIT_S)
        self.description = describe(self.inlet.info(_OPEN_LIMIT_S))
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
    """A stream that is followed across restarts of its sender.

    Opening raises LslError if it fails. With `timed`, the sender's clock correction is kept fresh.
    """

    def __init__(self, found: Any, wanted: Wanted, timed: bool) -> None:
        self._link = _Link(found, timed)
        self._wanted = replace(wanted, host=found.hostname())  # never rejoin another rig's stream
        self._timed = timed
        self.description = self._link.description
        self._closed = Event()
        self._watcher = Thread(target=self._watch, daemon=True)
        self._watcher.start()

    def pull(self, wait_s: float = 0) -> Chunk:
        """Give all that has come, after waiting up to `wait_s` for the first sample."""
        link, asked_ns = self._link, local_ns()
        values, stamps_s = [], []
        count = 0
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
            link.heard_ns = local_ns()
            link.answers = True
        return Chunk(
            np.concatenate(values) if count else np.empty((0, len(self.description.layout.labels))),
            np.concatenate(stamps_s) if count else np.empty(0),
            asked_ns,
            link.correction_ns,
            link.heard_ns,
            alive=link.answers and not link.lost,
            uid=link.uid,
            overflowed=count >= link.capacity,
        )

    def close(self) -> None:
        """Stop watching the sender, and leave the stream."""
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
            if link.description.layout == self.description.layout:
                self._link = link
