"""The sockets and clock around `Client`, and what the two sources do with them alike."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing

from typing_extensions import override

from bmiloop.host_clock import monotonic_ns
from bmiloop.messages import Cue, FromSource
from bmiloop.rig.source import Setup, Source

from .address import Options, Place, locate
from .client import WANTED_BUFFER_BYTES, Client
from .handshake import Handshake, Identity
from .sockets import Receiver, Sender
from .stream import Stream

_WAIT_S = 0.01
_JOIN_UP_TO_BYTES = 7000  # which leaves room for the longest datagram in 64 KiB


class Connection:
    """Shakes hands with a device, and listens until its units are known."""

    def __init__(self, setup: Setup, kind: type[Stream]) -> None:
        place = locate(setup.address, Options)
        self._joins_datagrams = kind is not Stream
        with ExitStack() as stack:
            receiver = Receiver(place.listen, place.device[0], WANTED_BUFFER_BYTES, setup.overhear)
            self._receiver = stack.enter_context(closing(receiver))
            self._sender = stack.enter_context(closing(Sender(place.device)))
            identity = self._shake_hands(place)
            self.client = Client(setup, place.options, identity, monotonic_ns(), kind)
            while not self.client.knows_units(monotonic_ns()):
                self._receive()
            self._sockets = stack.pop_all()
        self.buffer_bytes = receiver.buffer_bytes

    def read(self) -> list[FromSource]:
        """Wait a moment for datagrams, and give the messages that are ready."""
        if not self.client.started:
            # What came while the rig got ready is old, and may have overflowed the buffer.
            self._receiver.discard_backlog()
            self.client.start(monotonic_ns())
        self._sender.send(self.client.ask_state(monotonic_ns()))
        self._receive()
        return self.client.poll(monotonic_ns())

    def mark(self, cue: Cue) -> None:
        """Put this cue into Central's recording."""
        self._sender.send(self.client.mark(cue))

    def close(self) -> None:
        """Free the port."""
        self._sockets.close()

    def _shake_hands(self, place: Place[Options]) -> Identity:
        handshake = Handshake(place, monotonic_ns())
        while handshake.identity is None:
            for datagram in self._receiver.receive(_WAIT_S):
                handshake.take(datagram)
            self._sender.send(handshake.poll(monotonic_ns()))
        return handshake.identity

    def _receive(self) -> None:
        client = self.client
        datagrams = self._receiver.receive(_WAIT_S)
        for datagram in _join(datagrams) if self._joins_datagrams else datagrams:
            if commands := client.take(datagram, monotonic_ns()):
                self._sender.send(commands)
            if client.batch_due:  # it may close a window, so it does not wait for later datagrams
                break


class ConnectedSource(Source):
    """A source that reads from a `Connection`, which its subclass opens."""

    hardware = True
    _connection: Connection

    @override
    def cue(self, cue: Cue) -> None:
        self._connection.mark(cue)

    @override
    def close(self) -> None:
        self._connection.close()


def _join(datagrams: Iterable[bytes]) -> Iterator[bytes]:
    """Packets lie back to back, so several datagrams can be read as one.

    In protocol 3.11, 256 channels of voltage take 15,000 a second, and each has a cost in Python.
    """
    joined = b""
    for datagram in datagrams:
        joined += datagram
        if len(joined) >= _JOIN_UP_TO_BYTES:
            yield joined
            joined = b""
    if joined:
        yield joined
