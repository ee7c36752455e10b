"""`--source lsl://NAME` and `--hand lsl://NAME`: the inlet and clock around `Client`."""

from time import sleep

from typing_extensions import override

from bmiloop.clock import NS_PER_S
from bmiloop.errors import BmiloopError
from bmiloop.messages import FromSource
from bmiloop.rig.source import Setup, Source

from .client import Client
from .connection import Connection, LslError
from .options import SourceOptions, parse_stream_address
from .search import Wanted, find_stream
from .streams import local_ns

_LONGEST_WAIT_S = 0.05


class LslSource(Source):
    """A stream of spike events, of binned counts, or of the hand."""

    hardware = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        name, options = parse_stream_address(setup.address, SourceOptions)
        self._connection = connection = _connect(name, options, setup.address)
        try:
            self._client = client = Client(setup, options, connection.description, local_ns())
            while not client.knows_units:
                client.listen(connection.pull(_LONGEST_WAIT_S), local_ns())
        except BmiloopError:
            self.close()
            raise
        self.units = client.units
        self.guard_ns = client.guard_ns
        self.greeting = [client.describe()]

    @override
    def read(self) -> list[FromSource]:
        pause_ns = self._client.pause_ns(local_ns())
        if pause_ns is None:
            chunk = self._connection.pull(_LONGEST_WAIT_S)
        else:
            sleep(min(pause_ns / NS_PER_S, _LONGEST_WAIT_S))
            chunk = self._connection.pull()
        return self._client.take(chunk, local_ns())

    @override
    def close(self) -> None:
        self._connection.close()


def _connect(name: str, options: SourceOptions, address: str) -> Connection:
    wanted = Wanted(name, options.source_id, options.host, options.type)
    found = find_stream(wanted, address, options.wait_s)
    try:
        return Connection(found, wanted, timed=True)
    except LslError:
        raise BmiloopError(
            f"{address} is announced by {found.hostname()}, but does not answer. Check that its "
            "sender is running, and that the firewall lets TCP and UDP ports 16571-16604 through."
        ) from None
