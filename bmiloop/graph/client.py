"""Send commands to a running session, and ask how it is."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

from bmiloop.codec import decoder, encode
from bmiloop.graph.sockets import Endpoints, Socket, connect, drain, offer
from bmiloop.graph.wire import Reply, Request
from bmiloop.messages import Command

_REPLY = decoder(Reply)
_FRESH_S = 0.3


class Client:
    def __init__(self, socket: Socket) -> None:
        self._socket = socket
        self._number = 0
        self._sent_s = 0.0
        self._ahead_s: float | None = None  # of the engine's clock, which may be another machine's

    def send(self, command: Command | None = None, timeout_s: float = 3.0) -> int:
        """Ask without waiting, and give the number that the reply will have.

        A command expires with its timeout: a reward asked of a frozen engine is never given later.
        """
        self._number, self._sent_s = self._number + 1, monotonic()
        expires_s = self._sent_s + (self._ahead_s or 0) + timeout_s
        offer(self._socket, encode(Request(self._number, expires_s, command)))
        return self._number

    def take_replies(self) -> list[Reply]:
        replies: list[Reply] = list(map(_REPLY.decode, drain(self._socket)))
        # A reply that waited shows a time long past, by which our commands would expire too soon.
        usable = self._ahead_s is None or monotonic() - self._sent_s < _FRESH_S
        if usable and replies and replies[-1].number == self._number:
            self._ahead_s = replies[-1].clock_s - monotonic()
        return replies

    def ask(self, command: Command | None = None, timeout_s: float = 3.0) -> Reply | None:
        """The engine's answer, or None if it gave none in time."""
        deadline, number = monotonic() + timeout_s, self.send(command, timeout_s)
        while self._socket.poll(max(round((deadline - monotonic()) * 1000), 0)):
            for reply in self.take_replies():
                if reply.number == number:
                    return reply
        return None


@contextmanager
def open_client(endpoints: Endpoints) -> Iterator[Client]:
    with connect(endpoints) as socket:
        yield Client(socket)
