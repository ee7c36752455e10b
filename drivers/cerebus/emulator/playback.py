"""`bmiloop emulate cerebus --source CAPTURE`: a real device's datagrams, at their own pace.

Commands are not obeyed. The answers that the doctor got are in the capture, and come when they did.
"""

import socket
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from time import sleep

from bmiloop.clock import NS_PER_MS
from bmiloop.errors import InputError
from bmiloop.host_clock import monotonic_ns
from bmiloop.rig.capture import Track

from ..address import CommonOptions, Endpoint, locate
from .port import Port

_FIRST_PORT = 51001
_REFUSED_WITHIN_NS = 20 * NS_PER_MS


class Player:
    """Gives a track's datagrams when they are due. It does no I/O."""

    def __init__(self, track: Track, now_ns: int) -> None:
        self._start_ns = now_ns
        self._waiting = deque(track.datagrams)

    @property
    def is_over(self) -> bool:
        return not self._waiting

    def take_due(self, now_ns: int) -> list[bytes]:
        """Give those whose time has come."""
        due = []
        while self._waiting and self._start_ns + self._waiting[0][0] <= now_ns:
            due.append(self._waiting.popleft()[1])
        return due


class _Knocker:
    """Finds out when a client begins to listen: until then, this machine refuses what is sent."""

    def __init__(self, listen: Endpoint) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        self._socket.setblocking(False)
        self._socket.connect(listen)
        self._knocked_ns: int | None = None

    def is_answered(self, now_ns: int) -> bool:
        if self._knocked_ns is not None:
            if now_ns < self._knocked_ns + _REFUSED_WITHIN_NS:
                return False
            try:
                self._socket.recv(1)
            except BlockingIOError:
                return True
            except ConnectionError:
                pass
        self._knocked_ns = now_ns
        self._socket.send(b"")
        return False

    def close(self) -> None:
        self._socket.close()


def play(tracks: Sequence[Track], addresses: Sequence[str], say: Callable[[str], None]) -> None:
    """Serve each track from the moment that a client listens for it, until all have ended."""
    if addresses and len(addresses) != len(tracks):
        raise InputError(f"The capture has {len(tracks)} devices. Give an --address for each.")
    ports = range(_FIRST_PORT, _FIRST_PORT + 2 * len(tracks), 2)
    on_loopback = [f"cerebus://127.0.0.1:{port}?listen=127.0.0.1:{port + 1}" for port in ports]
    with ExitStack() as stack:
        waiting: dict[Port, tuple[_Knocker, Track]] = {}
        for track, address in zip(tracks, addresses or on_loopback, strict=True):
            device, listen, _ = locate(address, CommonOptions)
            port = stack.enter_context(closing(Port(device, listen, say)))
            waiting[port] = stack.enter_context(closing(_Knocker(listen))), track
        served = ("&".join(filter(None, [p.address, t.options])) for p, (_, t) in waiting.items())
        say(f"Serving a capture as {' and '.join(served)}")
        playing: dict[Port, Player] = {}
        while waiting or not all(player.is_over for player in playing.values()):
            now_ns = monotonic_ns()
            for port, (knocker, track) in list(waiting.items()):
                if knocker.is_answered(now_ns):
                    playing[port] = Player(track, now_ns)
                    del waiting[port]
            for port, player in playing.items():
                port.send(player.take_due(now_ns))
            sleep(0.0005)
    say("The capture has ended.")
