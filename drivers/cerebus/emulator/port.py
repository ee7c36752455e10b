"""The socket of an emulated device."""

import socket
from collections.abc import Callable, Iterable
from contextlib import suppress

from bmiloop.errors import BmiloopError

from ..address import Endpoint

_SEND_BUFFER_BYTES = 1 << 20


class Port:
    """Takes a client's commands at `device`, and sends data to `listen`."""

    def __init__(self, device: Endpoint, listen: Endpoint, say: Callable[[str], None]) -> None:
        self.address = "cerebus://{}:{}?listen={}:{}".format(*device, *listen)
        self._listen = listen
        self._say = say
        self._has_complained = False
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        # macOS sends no datagram longer than this buffer, which is 9,216 bytes by default.
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        try:
            self.socket.bind(device)
        except OSError as error:
            self.close()
            raise BmiloopError(
                f"Cannot serve {self.address}: {error.strerror}. Close whatever has the port, such "
                "as nPlay or another emulator, or give another --address on this machine."
            ) from None

    def send(self, datagrams: Iterable[bytes]) -> None:
        """Send these, whether anybody listens or not. Say so the first time that one cannot go."""
        for datagram in datagrams:
            try:
                with suppress(ConnectionError):
                    self.socket.sendto(datagram, self._listen)
            except OSError as error:
                if not self._has_complained:
                    self._has_complained = True
                    self._say(f"Cannot send {len(datagram)} bytes: {error.strerror}.")

    def close(self) -> None:
        """Free the port."""
        self.socket.close()
