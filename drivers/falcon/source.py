"""`falcon://HOST:PORT`: the socket and clock around `Client`."""

from contextlib import ExitStack, suppress
from math import ceil

import zmq
from typing_extensions import override

from bmiloop.detection.voltage import Voltage
from bmiloop.errors import BmiloopError, InputError
from bmiloop.host_clock import monotonic_ns
from bmiloop.messages import FromSource, Health
from bmiloop.rig.source import Setup
from bmiloop.rig.voltage import VoltageSource

from ..address import parse_address, split_port
from ..analog import refuse_hand
from .address import DEFAULT_PORT, Options
from .client import MOST_BEHIND_S, NO_DATA, Client
from .wire import Block, Frame, UnreadableError, decode

_FIRST_WAIT_MS = 5000
_WAIT_MS = 20
_MAX_FRAME_BYTES = 64 << 20


class FalconSource(VoltageSource):
    """Voltage and TTL lines from the Open Ephys GUI's Falcon Output plugin."""

    hardware = True

    def __init__(self, setup: Setup) -> None:
        refuse_hand(setup)
        place, options = parse_address(setup.address, Options)
        host, port = split_port(place, DEFAULT_PORT, setup.address)
        name = f"Falcon Output at {host}:{port}"
        self._endpoint = f"tcp://{host}:{port}"
        self._socket: zmq.Socket[bytes] | None = None
        self._context = zmq.Context()
        with ExitStack() as stack:
            stack.callback(self.close)
            self._client = Client(setup, options, name, self._await_block(setup.address, name))
            super().__init__(setup, self._client.probe)
            stack.pop_all()
        self._detection_greeting = self.greeting
        self.greeting = [self._client.health, *self._detection_greeting]

    @override
    def read_voltage(self) -> list[Voltage | FromSource]:
        client = self._client
        if not client.started:
            client.start(monotonic_ns())
        # Room enough that falling behind is seen here. ZeroMQ's default could take a gigabyte.
        most_queued = ceil(2 * MOST_BEHIND_S / client.block_s) + 2
        socket = self._socket = self._socket or self._connect(most_queued)
        messages = _receive(socket, _WAIT_MS, most_queued)
        now_ns = monotonic_ns()
        items = client.take(messages, now_ns)
        self.greeting = [client.health, *self._detection_greeting]  # for an engine that restarts
        if client.should_reconnect(now_ns):
            socket.close()
            self._socket = None
        return items

    @override
    def advise(self) -> list[Health]:
        return [*super().advise(), *self._client.advise()]

    @override
    def close(self) -> None:
        self._context.destroy(linger=0)

    def _await_block(self, address: str, name: str) -> Block:
        """Hang up after it, since what comes while the rest of the rig starts would be stale."""
        try:
            with self._connect(most_queued=1) as socket:
                if not (messages := _receive(socket, _FIRST_WAIT_MS, most=1)):
                    raise BmiloopError(f"{name}: {NO_DATA}")
                return decode(messages[0])
        except UnreadableError as error:
            raise InputError(f"{name}: {error}") from None
        except zmq.ZMQError:
            raise InputError(
                f"{address} cannot be connected to. Write it as falcon://127.0.0.1:{DEFAULT_PORT}."
            ) from None

    def _connect(self, most_queued: int) -> zmq.Socket[bytes]:
        socket = self._context.socket(zmq.SUB)
        with ExitStack() as stack:
            stack.callback(socket.close)
            socket.linger, socket.rcvhwm, socket.maxmsgsize = 0, most_queued, _MAX_FRAME_BYTES
            socket.subscribe(b"")
            socket.connect(self._endpoint)
            stack.pop_all()
        return socket


def _receive(socket: zmq.Socket[bytes], wait_ms: int, most: int) -> list[list[Frame]]:
    """Give the messages that are waiting, with no copy made. A block can be of a megabyte."""
    messages: list[list[Frame]] = []
    if socket.poll(wait_ms):
        with suppress(zmq.Again):
            while len(messages) < most:
                messages.append([f.buffer for f in socket.recv_multipart(zmq.NOBLOCK, copy=False)])
    return messages
