"""`bmiloop emulate cerebus --source CAPTURE`: a real device's datagrams, at their own pace.

Commands are not obeyed. The answers that the doctor got are in the capture, and come when they did.
"""

import select
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from time import sleep

from bmiloop.clock import to_ns
from bmiloop.errors import InputError
from bmiloop.host_clock import monotonic_ns
from bmiloop.rig.capture import Track

from ..address import CommonOptions, locate
from .port import Port

_FIRST_PORT = 51001
_LISTENER_WAIT_S = 5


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


def play(tracks: Sequence[Track], addresses: Sequence[str], say: Callable[[str], None]) -> None:
    """Serve each track from a client's first command, until all have ended."""
    if addresses and len(addresses) != len(tracks):
        raise InputError(f"The capture has {len(tracks)} devices. Give an --address for each.")
    numbers = range(_FIRST_PORT, _FIRST_PORT + 2 * len(tracks), 2)
    on_loopback = [f"cerebus://127.0.0.1:{n}?listen=127.0.0.1:{n + 1}" for n in numbers]
    with ExitStack() as stack:
        waiting: dict[Port, Track] = {}
        for track, address in zip(tracks, addresses or on_loopback, strict=True):
            device, listen, _ = locate(address, CommonOptions)
            waiting[stack.enter_context(closing(Port(device, listen, say)))] = track
        served = ("&".join(filter(None, [p.address, t.options])) for p, t in waiting.items())
        say(f"Serving a capture as {' and '.join(served)}")
        playing: dict[Port, Player] = {}
        for port, track in list(waiting.items()):
            if "receive_only=True" in track.options:
                say(f"Its client sends no command, so it begins in {_LISTENER_WAIT_S} s.")
                playing[port] = Player(waiting.pop(port), monotonic_ns() + to_ns(_LISTENER_WAIT_S))
        while waiting or not all(player.is_over for player in playing.values()):
            for port in list(waiting):
                if select.select([port.socket], [], [], 0)[0]:
                    playing[port] = Player(waiting.pop(port), monotonic_ns())
            for port, player in playing.items():
                port.send(player.take_due(monotonic_ns()))
            sleep(0.0005)
    say("The capture has ended.")
