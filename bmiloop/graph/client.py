"""Send commands to a running session, and ask how it is."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from time import monotonic

import zmq

from bmiloop.codec import decoder, encode
from bmiloop.graph.sockets import Endpoints, Socket, connect
from bmiloop.graph.wire import Reply, Request
from bmiloop.messages import Command

_REPLY = decoder(Reply)


class Client:
    def __init__(self, socket: Socket) -> None:
        self._socket = socket
        self._number = 0

    def ask(self, command: Command | None = None, timeout_s: float = 3.0) -> Reply | None:
        """The engine's answer, or None if it gave none in time.

        A command expires with its timeout: a reward asked of a frozen engine is never given later.
        """
        self._number += 1
        deadline = monotonic() + timeout_s
        with suppress(zmq.Again):
            self._socket.send(encode(Request(self._number, deadline, command)), zmq.NOBLOCK)
        while self._socket.poll(max(round((deadline - monotonic()) * 1000), 0)):
            reply: Reply = _REPLY.decode(self._socket.recv())
            if reply.number == self._number:
                return reply
        return None


@contextmanager
def open_client(endpoints: Endpoints) -> Iterator[Client]:
    with connect(endpoints) as socket:
        yield Client(socket)
