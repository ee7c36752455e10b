"""A Cerebus as a source of spikes and analog inputs."""

from typing import Any

from typing_extensions import override

from bmiloop.errors import InputError
from bmiloop.messages import FromSource, Health
from bmiloop.rig.source import Setup

from .address import Options, locate
from .connection import ConnectedSource, Connection
from .stream import Stream


class CerebusSource(ConnectedSource):
    """`--source cerebus://...` and `--hand cerebus://...`."""

    def __new__(cls, setup: Setup) -> Any:
        """An address with `voltage=` opens as a `VoltageSource` instead."""
        if setup.role == "spikes" and locate(setup.address, Options).options.voltage:
            from .voltage_source import CerebusVoltageSource  # it loads numba

            return CerebusVoltageSource(setup)
        return super().__new__(cls)

    def __init__(self, setup: Setup) -> None:
        if setup.wants_voltage:
            raise InputError(
                f"{setup.address} gives the device's own spikes, and no voltage. Add voltage=6 to "
                'the address, as in "cerebus://nsp?voltage=6".'
            )
        super().__init__(setup)
        self._connection = Connection(setup, Stream)
        self._client = client = self._connection.client
        client.introduce(self._connection.buffer_bytes)
        self.units = client.stream.units
        self.guard_ns = client.stream.guard_ns
        self.greeting = client.greeting

    @override
    def read(self) -> list[FromSource]:
        if waveforms := self._client.stream.waveforms.take_due():
            return [*waveforms]
        messages = self._connection.read()
        self.clock_domain = self._client.clock_domain
        return messages

    @override
    def advise(self) -> list[Health]:
        return self._client.stream.state.advise()
