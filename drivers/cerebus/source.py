"""A Cerebus as a source of spikes and analog inputs: the sockets and clock around `Client`."""

from contextlib import ExitStack, closing

from typing_extensions import override

from bmiloop.host_clock import monotonic_ns
from bmiloop.messages import Cue, FromSource, Health
from bmiloop.rig.source import Setup, Source

from .address import Options, Place, locate
from .client import WANTED_BUFFER_BYTES, Client
from .handshake import Handshake, Identity
from .sockets import Receiver, Sender

_WAIT_S = 0.01


class CerebusSource(Source):
    """`--source cerebus://...` and `--hand cerebus://...`."""

    hardware = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        place = locate(setup.address, Options)
        with ExitStack() as stack:
            receiver = Receiver(place.listen, place.device[0], WANTED_BUFFER_BYTES, setup.overhear)
            self._receiver = stack.enter_context(closing(receiver))
            self._sender = stack.enter_context(closing(Sender(place.device)))
            identity = self._shake_hands(place)
            self._client = client = Client(setup, place.options, identity, monotonic_ns())
            while not client.knows_units(monotonic_ns()):
                self._receive()
            self._sockets = stack.pop_all()
        client.introduce(receiver.buffer_bytes)
        self.units = client.stream.units
        self.guard_ns = client.stream.guard_ns
        self.greeting = client.greeting

    @override
    def read(self) -> list[FromSource]:
        if not self._client.started:
            # What came while the rig got ready is old, and may have overflowed the buffer.
            self._receiver.discard_backlog()
            self._client.start(monotonic_ns())
        self._receive()
        now_ns = monotonic_ns()
        self._sender.send(self._client.ask_state(now_ns))
        self.clock_domain = self._client.clock_domain
        return self._client.poll(now_ns)

    @override
    def advise(self) -> list[Health]:
        return self._client.stream.state.advise()

    @override
    def cue(self, cue: Cue) -> None:
        self._sender.send(self._client.mark(cue))

    @override
    def close(self) -> None:
        self._sockets.close()

    def _shake_hands(self, place: Place[Options]) -> Identity:
        handshake = Handshake(place, monotonic_ns())
        while handshake.identity is None:
            for datagram in self._receiver.receive(_WAIT_S):
                handshake.take(datagram)
            self._sender.send(handshake.poll(monotonic_ns()))
        return handshake.identity

    def _receive(self) -> None:
        client = self._client
        for datagram in self._receiver.receive(_WAIT_S):
            if commands := client.take(datagram, monotonic_ns()):
                self._sender.send(commands)
            if client.batch_due:  # it may close a window, so it does not wait for later datagrams
                break
