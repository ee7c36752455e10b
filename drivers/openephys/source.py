"""`openephys://HOST:PORT`: the sockets and clock around `Client`."""

from typing import Annotated

import zmq
from pydantic import Field
from typing_extensions import override

from bmiloop.clock import NS_PER_MS
from bmiloop.errors import InputError
from bmiloop.host_clock import monotonic_ns
from bmiloop.messages import FromSource
from bmiloop.protocol.section import Section
from bmiloop.rig.source import Setup, Source

from ..address import parse_address, split_port
from ..analog import refuse_hand
from .client import Client
from .sockets import Sockets

_DEFAULT_PORT = 5556
_READ_LIMIT_NS = 40 * NS_PER_MS
_WAIT_MS = 10


class Options(Section):
    """What may follow the `?`: how long to listen for units at the start."""

    listen_s: Annotated[float, Field(ge=0.1, le=30)] = 2


class OpenEphysSource(Source):
    """Spikes and TTL events from the GUI's ZMQ Interface plugin."""

    hardware = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        refuse_hand(setup)
        if setup.wants_voltage:
            raise InputError(
                f"{setup.address} gives spikes, and no voltage. Add the Falcon Output plugin to "
                "the signal chain, and name it as falcon://HOST:PORT."
            )
        place, options = parse_address(setup.address, Options)
        host, port = split_port(place, _DEFAULT_PORT, setup.address)
        self._client = Client(setup, host, port, options.listen_s, monotonic_ns())
        self.units = self._client.units
        self._sockets = Sockets(host, port)
        try:
            self._listen()
        except BaseException:
            self.close()
            raise
        # The rest of the rig may take long to start, and what came meanwhile would be stale.
        self._sockets.hang_up()

    @override
    def read(self) -> list[FromSource]:
        client = self._client
        if not client.started:
            client.start(monotonic_ns())
        if waveforms := client.take_waveforms():
            return [*waveforms]
        messages = self._next_block()
        now_ns = monotonic_ns()
        if client.wants_reconnection(now_ns):
            self._sockets.hang_up()
            client.note_reconnection(now_ns)
        return [*client.report(now_ns), *messages]

    @override
    def close(self) -> None:
        self._sockets.close()

    def _listen(self) -> None:
        client = self._client
        try:
            while not client.knows_units(monotonic_ns()):
                self._next_block()
        except zmq.ZMQError:
            raise InputError(
                f"{self.setup.address} cannot be connected to. Write it as "
                f"openephys://127.0.0.1:{_DEFAULT_PORT}."
            ) from None
        client.check(client.heard_nothing and self._sockets.is_heartbeat_port(), monotonic_ns())

    def _next_block(self) -> list[FromSource]:
        client, sockets = self._client, self._sockets
        deadline_ns = monotonic_ns() + _READ_LIMIT_NS
        while (now_ns := monotonic_ns()) < deadline_ns:
            if client.wants_heartbeat(now_ns) and sockets.send_heartbeat():
                client.note_heartbeat(now_ns)
            frames = sockets.receive(0)
            if frames is None:  # only when idle, so that the data are not slowed
                if sockets.receive_answer():
                    client.note_answer(now_ns)
                frames = sockets.receive(_WAIT_MS)
            if frames and (messages := client.take(frames, monotonic_ns())):
                return messages
        return []
