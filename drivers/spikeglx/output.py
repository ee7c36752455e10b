"""An NI card's digital line as a reward device: the socket and clock around `LineTimer`."""

from collections.abc import Sequence
from contextlib import closing, suppress
from time import sleep

from typing_extensions import override

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.codec import decoder, encode
from bmiloop.errors import InputError
from bmiloop.host_clock import monotonic_ns
from bmiloop.messages import REWARD, Delivery, Health
from bmiloop.rig.device import Device
from bmiloop.rig.source import Setup

from ..address import parse_address
from .address import Endpoint, OutputOptions, SourceOptions, locate, name_server
from .link import Link, explaining, resolve
from .pulses import LineTimer, set_line
from .queries import HAS_NIDOSET, ask_text, ask_version
from .wire import LinkError

_CONNECT_LIMIT_NS = NS_PER_S
# The failsafe sends a second low, since the server may still be at a high of another connection.
_FAILSAFE_LOWS = 2
_FAILSAFE_PAUSE_S = 0.01
_FAILSAFE_PATIENCE_NS = 250 * NS_PER_MS

_FAILSAFE = decoder(tuple[Endpoint, str])  # the server and the line


class DigitalLine(Device):
    """`--reward spikeglx`. It has a connection of its own, so that no fetch holds a pulse up."""

    is_answered_on_link = False

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        endpoint, options = _locate(setup.address, setup.link)
        if setup.name != REWARD and "line" not in options.model_fields_set:
            raise InputError(
                f"The {setup.name} device {setup.address} names no line, and the usual one is the "
                'valve\'s. Name another, as in "spikeglx?line=Dev1/port0/line6".'
            )
        self._line, numeric = options.line, resolve(endpoint)
        self._link = Link(numeric)
        try:
            with explaining(endpoint):
                self._link.converse(ask_version(HAS_NIDOSET))
                self._link.converse(ask_text(set_line(self._line, high=False).line))
        except BaseException:
            self._link.close()
            raise
        self.last_resort = encode((numeric, self._line))
        description = (
            f"{name_server(endpoint)} sets {self._line}. A build without NI support says so too, "
            "and does nothing."
        )
        self._timer = LineTimer(setup.name, self._line, description, monotonic_ns())
        self._connecting_since_ns: int | None = None
        self._is_connected = True
        self._is_closed = False

    @classmethod
    @override
    def choose_link(cls, address: str, sources: Sequence[str]) -> str | None:
        if "://" in address:
            return None
        if not (ours := [source for source in sources if source.startswith("spikeglx://")]):
            raise InputError(
                f"The device {address} is the source's own SpikeGLX, and no source is one. "
                "Name it: spikeglx://HOST:PORT."
            )
        return ours[0]

    @classmethod
    @override
    def name_line(cls, address: str, link: str | None) -> str:
        endpoint, options = _locate(address, link)
        return f"{name_server(endpoint)} {options.line.lower()}"

    @override
    def pulse(self, number: int, pulse_ms: int) -> None:
        if self._is_connected:
            try:
                self._link.send(set_line(self._line, high=True))
            except LinkError as error:
                self._lose_link(error)
        now_ns = monotonic_ns()
        self._timer.begin_pulse(number, pulse_ms, self._is_connected, now_ns)
        self.wake_ns = self._timer.wake_ns(now_ns)

    @override
    def poll(self) -> list[Delivery | Health]:
        if not self._is_closed:
            try:
                self._exchange()
            except LinkError as error:
                self._lose_link(error)
        now_ns = monotonic_ns()
        is_connecting = self._connecting_since_ns is not None
        self.wake_ns = None if is_connecting else self._timer.wake_ns(now_ns)
        return self._timer.report(now_ns)

    @override
    def close(self) -> None:
        if self._is_closed:
            return
        self._is_closed = True
        # On this connection, the low is sure to be obeyed after any high that is on its way.
        with suppress(LinkError):
            self._link.send(set_line(self._line, high=False))
        if self.last_resort:
            self.force_low(self.last_resort)
        self._link.close()
        self._timer.stop(monotonic_ns())

    @classmethod
    @override
    def force_low(cls, last_resort: bytes) -> None:
        endpoint, line = _FAILSAFE.decode(last_resort)
        with closing(Link(endpoint)) as link, suppress(LinkError):
            for n_sent in range(_FAILSAFE_LOWS):
                sleep(_FAILSAFE_PAUSE_S * n_sent)
                link.ask(set_line(line, high=False), _FAILSAFE_PATIENCE_NS)

    def _exchange(self) -> None:
        if not (self._is_connected or self._reconnect()):
            return
        while reply := self._link.receive():
            self._timer.hear(reply)
        for request in self._timer.poll(monotonic_ns()):
            self._link.send(request)

    def _reconnect(self) -> bool:
        now_ns = monotonic_ns()
        if now_ns < self._timer.wake_ns(now_ns):
            return False
        self._connecting_since_ns = self._connecting_since_ns or now_ns
        if self._link.connect():
            self._is_connected, self._connecting_since_ns = True, None
        elif now_ns - self._connecting_since_ns > _CONNECT_LIMIT_NS:
            raise LinkError("it does not answer")
        return self._is_connected

    def _lose_link(self, error: LinkError) -> None:
        self._link.abort()
        self._is_connected, self._connecting_since_ns = False, None
        self._timer.lose_link(str(error), monotonic_ns())


def _locate(address: str, link: str | None) -> tuple[Endpoint, OutputOptions]:
    if link:
        return locate(link, SourceOptions)[0], parse_address(address, OutputOptions)[1]
    return locate(address, OutputOptions)
