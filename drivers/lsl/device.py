"""`--reward lsl://NAME`: the streams and clock around `ValveMonitor`."""

from time import sleep

from typing_extensions import override

from bmiloop.clock import NS_PER_S
from bmiloop.errors import InputError
from bmiloop.host_clock import monotonic_ns
from bmiloop.messages import Delivery, Health
from bmiloop.rig.device import Device
from bmiloop.rig.source import Setup

from .listener import Listener
from .options import DeviceOptions, parse_stream_address
from .samples import OutletSpec
from .search import Wanted, visible_streams
from .streams import linger, open_outlet
from .valve import ACK_SUFFIX, SHUT, ValveMonitor

_JOIN_NS = 3 * NS_PER_S  # for a receiver that is already running to find us


class LslDevice(Device):
    """A stream of pulses, for a valve's own program to obey."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        name, options = parse_stream_address(setup.address, DeviceOptions)
        if taken := Wanted(name).among(visible_streams()):
            raise InputError(
                f"{setup.address}: {taken[0].hostname()} already has a stream of that name, and a "
                "valve could obey the wrong one. End it, or choose another name."
            )
        columns = {"number": "", "pulse_ms": "milliseconds"}
        self._outlet = open_outlet(OutletSpec(name, "Reward", columns, "int32"))
        self._echoes = Listener(name + ACK_SUFFIX) if options.acknowledge else None
        self._monitor = ValveMonitor(setup.name, name, options.acknowledge)
        deadline_ns = monotonic_ns() + _JOIN_NS
        while self._monitor.health.level != "ok" and monotonic_ns() < deadline_ns:
            sleep(0.01)
            self._keep_in_touch()

    @override
    def pulse(self, number: int, pulse_ms: int) -> None:
        if self._outlet.have_consumers():
            self._send(number, pulse_ms)
        else:  # LSL keeps nothing for a receiver that is yet to join, and neither do we
            self._monitor.note_unsent(number)

    @override
    def poll(self) -> list[Delivery | Health]:
        if self._outlet is not None:
            self._keep_in_touch()
        return self._monitor.report()

    @override
    def close(self) -> None:
        # A reward on the session's last tick counts as given, so it is not cut short.
        sleep(max(self._monitor.pulse_ends_ns - monotonic_ns(), 0) / NS_PER_S)
        self._send(SHUT, 0)
        linger(self._outlet)
        if self._echoes:
            self._echoes.close()
        self._hear()
        self._outlet = None  # pylsl ends a stream with its last reference

    def _keep_in_touch(self) -> None:
        self._hear()
        if self._monitor.poll(self._outlet.have_consumers(), monotonic_ns()):
            self._send(SHUT, 0)

    def _hear(self) -> None:
        if self._echoes:
            now_ns = monotonic_ns()  # first, so that a stall here cannot make an echo overdue
            self._monitor.hear(self._echoes.take(), now_ns)

    def _send(self, number: int, pulse_ms: int) -> None:
        self._outlet.push_sample([number, pulse_ms])
        self._monitor.note_sent(number, pulse_ms, monotonic_ns())
