"""`bmiloop emulate cerebus`: the sockets and clock around `EmulatedRig`."""

import select
import socket
from contextlib import ExitStack, closing, suppress

from bmiloop.clock import NS_PER_S
from bmiloop.host_clock import monotonic_ns
from bmiloop.rig.emulation import Emulation

from .port import Port
from .rig import EmulatedRig


def serve(emulation: Emulation) -> None:
    """Serve any source as a Cerebus, over UDP and in real time, until the source ends."""
    rig = EmulatedRig(emulation, emulation.addresses or ["cerebus://nplay"])
    with ExitStack() as stack:
        ports = [
            stack.enter_context(closing(Port(place.device, place.listen, emulation.say)))
            for place in rig.places
        ]
        sockets = [port.socket for port in ports]
        rig.announce([port.address for port in ports])
        began_ns = monotonic_ns()
        while not rig.is_over:
            rig.prepare()
            _obey_until(began_ns + rig.elapsed_ns, rig, sockets)
            for port, datagrams in zip(ports, rig.transmit(), strict=True):
                port.send(datagrams)


def _obey_until(host_ns: int, rig: EmulatedRig, sockets: list[socket.socket]) -> None:
    while True:
        wait_s = max(host_ns - monotonic_ns(), 0) / NS_PER_S
        for port in select.select(sockets, [], [], wait_s)[0]:
            with suppress(ConnectionResetError):  # how Windows says that nobody listens
                rig.obey(sockets.index(port), port.recv(65536), monotonic_ns())
        if monotonic_ns() >= host_ns:
            return
