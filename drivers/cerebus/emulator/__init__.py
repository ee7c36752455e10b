"""`bmiloop emulate cerebus`: the sockets and clock around `EmulatedRig`."""

import select
import socket
from contextlib import ExitStack, suppress
from time import monotonic_ns

from bmiloop.clock import NS_PER_S
from bmiloop.errors import BmiloopError
from bmiloop.rig.emulation import Emulation

from ..address import Endpoint
from .rig import EmulatedRig


def serve(emulation: Emulation) -> None:
    """Serve any source as a Cerebus, over UDP and in real time, until the source ends."""
    addresses = emulation.addresses or ["cerebus://nplay"]
    rig = EmulatedRig(emulation, addresses)
    with ExitStack() as stack:
        sockets = [
            stack.enter_context(_bind(place.device, address))
            for place, address in zip(rig.places, addresses, strict=True)
        ]
        rig.announce()
        began_ns = monotonic_ns()
        while not rig.is_over:
            rig.prepare()
            _obey_until(began_ns + rig.elapsed_ns, rig, sockets)
            for port, place, datagrams in zip(sockets, rig.places, rig.transmit(), strict=True):
                for datagram in datagrams:
                    with suppress(OSError):
                        port.sendto(datagram, place.listen)


def _bind(endpoint: Endpoint, address: str) -> socket.socket:
    port = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    port.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    try:
        port.bind(endpoint)
    except OSError as error:
        port.close()
        raise BmiloopError(
            f"Cannot serve {address}: {error.strerror}. Close whatever has the port, such as "
            "nPlay or another emulator, or give another --address on this machine."
        ) from None
    return port


def _obey_until(host_ns: int, rig: EmulatedRig, sockets: list[socket.socket]) -> None:
    while True:
        wait_s = max(host_ns - monotonic_ns(), 0) / NS_PER_S
        for port in select.select(sockets, [], [], wait_s)[0]:
            with suppress(ConnectionResetError):  # how Windows says that nobody listens
                rig.obey(sockets.index(port), port.recv(65536), monotonic_ns())
        if monotonic_ns() >= host_ns:
            return
