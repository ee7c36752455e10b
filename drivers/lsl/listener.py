"""Hear a stream of occasional messages whenever it is there, without ever waiting for it."""

from collections import deque
from contextlib import closing, suppress
from threading import Event, Thread

from bmiloop.host_clock import monotonic_ns

from .connection import Connection, LslError
from .samples import Heard
from .search import Wanted, visible_streams

_WAIT_S = 0.05
_MOST_KEPT = 10_000


class Listener:
    """A thread that looks for a stream by name, joins it, and keeps its samples for `take`."""

    def __init__(self, name: str) -> None:
        self._wanted = Wanted(name)
        self._heard: deque[Heard] = deque(maxlen=_MOST_KEPT)
        self._closed = Event()
        self._thread = Thread(target=self._listen, daemon=True)
        self._thread.start()

    def take(self) -> list[Heard]:
        """Give the samples since the last call."""
        return [self._heard.popleft() for _ in range(len(self._heard))]

    def dismiss(self) -> None:
        """Begin to close, which takes as long as a search that is under way."""
        self._closed.set()

    def close(self) -> None:
        """Stop the thread, and wait for it."""
        self.dismiss()
        self._thread.join()

    def _listen(self) -> None:
        while not self._closed.is_set():
            found = self._wanted.among(visible_streams())
            if len(found) == 1:
                with (
                    suppress(LslError),
                    closing(Connection(found[0], self._wanted, timed=False)) as connection,
                ):
                    self._follow(connection)

    def _follow(self, connection: Connection) -> None:
        while not self._closed.is_set():
            chunk = connection.pull(_WAIT_S)
            for values, stamp_s in zip(chunk.values.tolist(), chunk.stamps_s.tolist(), strict=True):
                self._heard.append(Heard(values, stamp_s, monotonic_ns()))
