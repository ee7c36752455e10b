"""Send commands to a running session, and ask how it is."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

from bmiloop.codec import decoder, encode
from bmiloop.graph.sockets import Endpoints, Socket, connect, drain, offer
from bmiloop.graph.wire import Look, Portraits, Reply, Request
from bmiloop.messages import Command

_ANSWER = decoder(Reply | Portraits)
_FRESH_S = 0.3


class Requests:
    """Numbers a client's requests and dates its commands, with no I/O."""

    def __init__(self) -> None:
        self.number = 0  # of the last request
        self._sent_s = 0.0
        self._engine_ahead_s: float | None = None  # its clock may be another machine's

    def pack(self, command: Command | None, timeout_s: float, now_s: float) -> bytes:
        """The frame for a command, or for a question about the status.

        A command expires with its timeout: a reward asked of a frozen engine is never given later.
        """
        self.number += 1
        self._sent_s = now_s
        expires_s = now_s + (self._engine_ahead_s or 0) + timeout_s
        return encode(Request(self.number, expires_s, command))

    def unpack(self, packed: bytes, now_s: float) -> Reply | Portraits:
        """Read an answer, and learn the engine's clock from a reply."""
        reply: Reply | Portraits = _ANSWER.decode(packed)
        # A reply that waited shows a time long past, by which our commands would expire too soon.
        is_fresh = self._engine_ahead_s is None or now_s - self._sent_s < _FRESH_S
        if is_fresh and isinstance(reply, Reply) and reply.number == self.number:
            self._engine_ahead_s = reply.clock_s - now_s
        return reply


class Client:
    """A connection to a running session's hub."""

    def __init__(self, socket: Socket) -> None:
        self._socket = socket
        self._requests = Requests()
        self.portraits: Portraits | None = None  # the last answer to `look`

    def send(self, command: Command | None = None, timeout_s: float = 3.0) -> int:
        """Ask without waiting, and give the number that the reply will have."""
        offer(self._socket, self._requests.pack(command, timeout_s, monotonic()))
        return self._requests.number

    def look(self, units: list[int]) -> None:
        """Ask for these units' waveforms. `take_replies` puts any answer in `portraits`."""
        offer(self._socket, encode(Look(units)))

    def take_replies(self) -> list[Reply]:
        """The replies that have come."""
        replies = []
        for packed in drain(self._socket):
            if isinstance(answer := self._requests.unpack(packed, monotonic()), Reply):
                replies.append(answer)
            else:
                self.portraits = answer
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
    """Connect to the session at these endpoints."""
    with connect(endpoints) as socket:
        yield Client(socket)
