"""One TCP connection to the command server. Nothing here waits longer than it is told to."""

import os
import select
import socket
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from bmiloop.clock import NS_PER_S
from bmiloop.errors import BmiloopError, InputError
from bmiloop.host_clock import monotonic_ns

from .address import Endpoint, name_server
from .wire import LinkError, Reply, ReplyReader, Request, Result, Talk

_PATIENCE_NS = 3 * NS_PER_S
_READ_BYTES = 1 << 20
_DO_NOT_LINGER = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)

HOW_TO_CONNECT = (
    "In SpikeGLX, turn the server on under Options, Command Server Settings, and use the address "
    "and port shown there. Check that no firewall is in between."
)


def resolve(endpoint: Endpoint) -> Endpoint:
    """Look the host up once, since that may take long, and connecting again must not."""
    host, port = endpoint
    try:
        return socket.gethostbyname(host), port
    except (OSError, UnicodeError):
        raise InputError(f"{name_server(endpoint)}: No such host. Give its IP address.") from None


@contextmanager
def explaining(endpoint: Endpoint) -> Iterator[None]:
    """At the start: name the server in any error, and say what to do if it cannot be reached."""
    name = name_server(endpoint)
    try:
        yield
    except LinkError as error:
        raise BmiloopError(f"{name} cannot be used: {error}. {HOW_TO_CONNECT}") from None
    except BmiloopError as error:
        raise type(error)(f"{name}: {error}") from None


class Link:
    """Connects when it is first asked to, and again after `close`. Any failure is a `LinkError`."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._socket: socket.socket | None = None
        self._is_connected = False
        self._reader = ReplyReader()
        self._space = memoryview(bytearray(_READ_BYTES))

    def connect(self, wait_ns: int = 0) -> bool:
        """Begin to connect, if that is needed, and say whether requests can be sent."""
        if self._is_connected:
            return True
        try:
            if self._socket is None:
                self._socket = socket.socket()
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._socket.setblocking(False)
                with suppress(BlockingIOError):
                    self._socket.connect(self._endpoint)
            watched = [self._socket]  # Windows reports a refusal as an exceptional condition.
            if not any(select.select([], watched, watched, max(wait_ns, 0) / NS_PER_S)):
                return False
            if code := self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise OSError(code, os.strerror(code))
        except OSError as error:
            raise _explain(error) from None
        self._is_connected = True
        return True

    def send(self, request: Request) -> None:
        """Send it in one write, since the server hangs up on a line that comes in pieces."""
        if self._socket is None:
            raise LinkError("there is no connection")
        line = f"{request.line}\n".encode()
        try:
            if self._socket.send(line) < len(line):
                raise LinkError("it reads no requests")
        except OSError as error:
            raise _explain(error) from None

    def receive(self, wait_ns: int = 0) -> Reply | None:
        """Give the next reply, if all of it comes in time."""
        if self._socket is None:
            raise LinkError("there is no connection")
        until_ns = monotonic_ns() + wait_ns
        try:
            while not (reply := self._reader.take(now_ns := monotonic_ns())):
                wait_s = max(until_ns - now_ns, 0) / NS_PER_S
                if not select.select([self._socket], [], [], wait_s)[0]:
                    return None
                if not (n_bytes := self._socket.recv_into(self._space)):
                    raise LinkError("it hung up")
                self._reader.feed(self._space[:n_bytes])
        except OSError as error:
            raise _explain(error) from None
        return reply

    def ask(self, request: Request, patience_ns: int = _PATIENCE_NS) -> Reply:
        """Send a request, and wait for its reply."""
        if self.connect(patience_ns):
            self.send(request)
            if reply := self.receive(patience_ns):
                return reply
        raise LinkError("it does not answer")

    def converse(self, talk: Talk[Result]) -> Result:
        """Go through a whole exchange, and give its result."""
        try:
            request = next(talk)
            while True:
                request = talk.send(self.ask(request))
        except StopIteration as end:
            result: Result = end.value
            return result

    def abort(self) -> None:
        """Hang up, and take back what has not left yet, so that no stale command comes later."""
        if self._socket:
            with suppress(OSError):
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _DO_NOT_LINGER)
        self.close()

    def close(self) -> None:
        """Hang up. What was sent is still delivered."""
        if self._socket:
            self._socket.close()
        self._socket, self._is_connected, self._reader = None, False, ReplyReader()


def _explain(error: OSError) -> LinkError:
    return LinkError((error.strerror or "the connection failed").lower())
