"""The UDP sockets to one device."""

import select
import socket
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from bmiloop.errors import BmiloopError

from .address import Endpoint

_SO_RCVBUFFORCE = 33  # Linux lets a privileged process pass the system's limit
_MOST_AT_ONCE = 200


class Receiver:
    """The socket that a device's data arrive on."""

    def __init__(
        self,
        listen: Endpoint,
        device_host: str,
        buffer_bytes: int,
        overhear: Callable[[bytes], None] | None = None,
    ) -> None:
        self._overhear = overhear
        self._device_host = device_host
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        # macOS refuses a size beyond its limit, where Linux gives what it can. So work upwards.
        requests = [(socket.SO_RCVBUF, buffer_bytes // share) for share in (8, 4, 2, 1)]
        if sys.platform == "linux":
            requests.append((_SO_RCVBUFFORCE, buffer_bytes))
        for option, size in requests:
            with suppress(OSError):
                self._socket.setsockopt(socket.SOL_SOCKET, option, size)
        try:
            # Without SO_REUSEADDR: sharing the port could take the data away from Central.
            self._socket.bind(listen)
        except OSError as error:
            self.close()
            raise BmiloopError(
                f"Cannot listen on {listen[0]}:{listen[1]}: {error.strerror}. Close whatever has "
                "the port, or use a second PC if that is Central. listen= must name this machine."
            ) from None

    @property
    def buffer_bytes(self) -> int:
        reported = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
        # Linux reports twice the size, to allow for its own bookkeeping.
        return reported // 2 if sys.platform == "linux" else reported

    def receive(self, timeout_s: float) -> Iterator[bytes]:
        """The datagrams that are waiting. Other devices may use the same port, and are left out."""
        if not select.select([self._socket], [], [], timeout_s)[0]:
            return
        for _ in range(_MOST_AT_ONCE):
            try:
                datagram, (host, _) = self._socket.recvfrom(65536)
            except OSError:
                return
            if host == self._device_host:
                if self._overhear:
                    self._overhear(datagram)
                yield datagram

    def discard_backlog(self) -> None:
        """Throw away what is waiting, until little more is left than has just come."""
        while sum(1 for _ in self.receive(0)) > _MOST_AT_ONCE // 2:
            pass

    def close(self) -> None:
        """Free the port."""
        self._socket.close()


class Sender:
    """The socket that commands leave by. It never waits."""

    def __init__(self, device: Endpoint) -> None:
        self._device = device
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)

    def send(self, datagrams: Iterable[bytes]) -> int:
        """Give how many left. One that could not is as good as lost, which callers allow for."""
        sent = 0
        for datagram in datagrams:
            try:
                self._socket.sendto(datagram, self._device)
            except OSError:
                continue
            sent += 1
        return sent

    def close(self) -> None:
        """Let go of the socket."""
        self._socket.close()
