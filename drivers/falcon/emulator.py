"""`bmiloop emulate falcon`: any source as the Falcon Output plugin would send it."""

from time import sleep
from typing import Annotated

import numpy as np
import zmq
from pydantic import Field

from bmiloop.clock import NS_PER_S
from bmiloop.detection.voltage import Voltage, number_electrodes
from bmiloop.errors import BmiloopError
from bmiloop.host_clock import monotonic_ns
from bmiloop.protocol.section import Section
from bmiloop.rig.emulation import Emulation, FaultyLink
from bmiloop.rig.rendering import as_voltage

from ..address import parse_address, split_port
from ..voltage_queue import SourceQueue
from .address import DEFAULT_PORT
from .wire import Block, encode

_LINGER_MS = 200


class ModelOptions(Section):
    """What may follow the `?` in the emulator's address: how many samples a message has."""

    block: Annotated[int, Field(ge=1, le=8192)] = 640


class EmulatedPlugin:
    """Makes the messages, a block at a time. It does no I/O. `now_ns` is the host's time."""

    def __init__(self, emulation: Emulation, options: ModelOptions, now_ns: int) -> None:
        self._began_ns = now_ns
        source = as_voltage(emulation.source)
        self._queue = SourceQueue(source)
        self._link = FaultyLink[bytes](emulation.faults, emulation.source.setup.seed)
        self._reset_s = emulation.faults.reset_s
        self._block = options.block
        self._number = 0  # of the last message
        self.probe = source.probe
        self._start = self._stop = self._queue.first_sample
        self._zero = min(self._start, 0)  # the sample that is sent as number 0

    @property
    def elapsed_ns(self) -> int:
        """When the last block's last sample was taken, since the first."""
        return self.probe.time_ns(self._stop - self._start)

    @property
    def is_over(self) -> bool:
        return self._queue.has_ended and self._queue.start is None

    def next_block(self) -> list[bytes]:
        """Move on by a block, and give the messages that reach a client at its end."""
        if self._reset_s is not None and self.elapsed_ns >= self._reset_s * NS_PER_S:
            self._reset_s, self._zero = None, self._stop
        self._stop += self._block
        while not self._queue.has_ended and (self._queue.stop or 0) < self._stop:
            self._queue.read()
        frames = list(map(self._encode, self._queue.take_before(self._stop)))
        return self._link.carry(frames, self.elapsed_ns / NS_PER_S)

    def describe_channels(self) -> str:
        """Say what a client needs to know that the messages do not tell it, if anything."""
        probe, notes = self.probe, []
        if probe.electrodes != (served := number_electrodes(len(probe.electrodes))):
            notes.append(f"Channels are counted from 0, so {probe.electrodes[0]} is {served[0]}.")
        if probe.rate_hz % 1:
            notes.append(f"Add ?rate_hz={probe.rate_hz:.12g} for the exact rate.")
        return " ".join(notes)

    def _encode(self, voltage: Voltage) -> bytes:
        self._number += 1
        uv = (voltage.counts * self.probe.uv_per_count).T
        lines, first = np.zeros(len(voltage.counts), np.uint16), voltage.first_sample - self._zero
        sent_s, rate_hz = (self._began_ns + self.elapsed_ns) / NS_PER_S, int(self.probe.rate_hz)
        return encode(Block(uv, lines, "bmiloop emulated", first, sent_s, self._number, rate_hz))


def serve(emulation: Emulation) -> None:
    """Serve any source as voltage, over ZeroMQ and in real time, until the source ends."""
    address = emulation.only_address(f"falcon://127.0.0.1:{DEFAULT_PORT}")
    place, options = parse_address(address, ModelOptions)
    host, port = split_port(place, DEFAULT_PORT, address)
    plugin = EmulatedPlugin(emulation, options, monotonic_ns())
    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        socket.linger = _LINGER_MS
        try:
            socket.bind(f"tcp://{'127.0.0.1' if host == 'localhost' else host}:{port}")
        except zmq.ZMQError as error:
            raise BmiloopError(
                f"Cannot serve {address}: {zmq.strerror(error.errno or 0)}. Close whatever has the "
                "port, such as Open Ephys, or give another --address on this machine."
            ) from None
        if notes := plugin.describe_channels():
            emulation.say(notes)
        emulation.say(f"Serving {emulation.source.setup.address} as falcon://{host}:{port}")
        began_ns = monotonic_ns()
        while not plugin.is_over:
            frames = plugin.next_block()
            sleep(max(began_ns + plugin.elapsed_ns - monotonic_ns(), 0) / NS_PER_S)
            for frame in frames:
                socket.send(frame, copy=False)
