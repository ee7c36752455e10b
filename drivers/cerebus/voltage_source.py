"""`cerebus://...?voltage=6`: a continuous group, in which bmiloop detects the spikes itself."""

from contextlib import ExitStack, closing
from typing import cast

from typing_extensions import override

from bmiloop.detection.voltage import Voltage
from bmiloop.messages import FromSource, Health
from bmiloop.rig.source import Setup
from bmiloop.rig.voltage import VoltageSource

from .connection import ConnectedSource, Connection
from .voltage_stream import VoltageStream


class CerebusVoltageSource(ConnectedSource, VoltageSource):
    """Analog inputs, outputs and comments work as they do beside the device's own spikes."""

    def __init__(self, setup: Setup) -> None:
        with ExitStack() as stack:
            self._connection = stack.enter_context(closing(Connection(setup, VoltageStream)))
            client = self._connection.client
            self._stream = cast(VoltageStream, client.stream)
            super().__init__(setup, self._stream.group.probe)
            stack.pop_all()
        self._stream.guard_ns = self.guard_ns
        client.introduce(self._connection.buffer_bytes)
        self._detection_greeting = self.greeting
        self.greeting = [*client.greeting, *self._detection_greeting]

    @override
    def read_voltage(self) -> list[Voltage | FromSource]:
        messages, client = self._connection.read(), self._connection.client
        self.clock_domain = client.clock_domain
        self.greeting = [*client.greeting, *self._detection_greeting]  # for an engine that restarts
        return [*messages, *self._stream.take_voltage()]

    @override
    def advise(self) -> list[Health]:
        return [*super().advise(), *self._stream.state.advise(), *self._stream.group.advise()]
