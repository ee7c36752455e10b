"""The sockets to one device. Nothing else in the driver sends."""

import select
import socket
import sys
from collections.abc import Iterator
from contextlib import suppress

from bmiloop.errors import BmiloopError

from .address import Endpoint
from .framing import Layout
from .packets import (
    COMMENT,
    CONFIG_DUMP,
    OUTPUT_LEVEL,
    REQUEST,
    RUNLEVEL,
    RUNNING,
    SET_OUTPUT,
    SysInfo,
    encode_comment,
)

WANTED_BUFFER_BYTES = 8 << 20
_SO_RCVBUFFORCE = 33  # Linux lets a privileged process pass the system's limit
_MOST_AT_ONCE = 200


class Receiver:
    def __init__(self, listen: Endpoint, device_host: str) -> None:
        self._device_host = device_host
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        for option in (socket.SO_RCVBUF, *([_SO_RCVBUFFORCE] if sys.platform == "linux" else [])):
            with suppress(OSError):
                self._socket.setsockopt(socket.SOL_SOCKET, option, WANTED_BUFFER_BYTES)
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
                yield datagram

    def discard_backlog(self) -> None:
        while sum(1 for _ in self.receive(0)) > _MOST_AT_ONCE // 2:
            pass

    def close(self) -> None:
        self._socket.close()


class Sender:
    """These four are all the commands there are. None of them can disturb a recording."""

    def __init__(self, device: Endpoint, layout: Layout) -> None:
        self._device = device
        self._layout = layout
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)

    def ask_runlevel(self) -> None:
        self._send(RUNLEVEL, SysInfo(0, 0, 0, RUNNING).encode())

    def ask_config(self) -> None:
        self._send(CONFIG_DUMP, b"")

    def comment(self, text: str, time: int, colour: int = 0) -> None:
        self._send(COMMENT, encode_comment(self._layout, text, time, colour))

    def set_output(self, channel: int, high: bool) -> bool:
        return self._send(SET_OUTPUT, OUTPUT_LEVEL.pack(channel, high))

    def close(self) -> None:
        self._socket.close()

    def _send(self, kind: int, payload: bytes) -> bool:
        try:
            self._socket.sendto(self._layout.command(REQUEST | kind, payload), self._device)
        except OSError:
            return False  # as good as lost on the way, which every caller must allow for
        return True
