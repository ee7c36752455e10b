"""`serial://PORT` as the engine sees it: queues and a clock, and never the port itself."""

from queue import Empty

from typing_extensions import override

from bmiloop.errors import BmiloopError, InputError
from bmiloop.host_clock import monotonic_ns
from bmiloop.messages import Delivery, Health
from bmiloop.protocol.section import Section
from bmiloop.rig.device import Device
from bmiloop.rig.source import Setup

from ..address import parse_address
from .board import describe_silence
from .monitor import ValveMonitor
from .port import list_ports
from .port_thread import PortThread

_CONNECT_LIMIT_S = 10


class SerialDevice(Device):
    """An Arduino that runs our sketch, and times each pulse itself."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        port_name, _ = parse_address(setup.address, Section)
        if not port_name:
            raise InputError(
                f"{setup.address} names no port. Write it as serial:///dev/ttyACM0 or "
                f"serial://COM3. {list_ports()}"
            )
        self._monitor = ValveMonitor(setup.name, port_name)
        self._thread = PortThread(setup.name, port_name, setup.max_pulse_ms)
        try:
            first = self._thread.news.get(timeout=_CONNECT_LIMIT_S)
        except Empty:
            first = BmiloopError(describe_silence(port_name))
        if isinstance(first, BmiloopError):
            self.close()
            raise first
        self._monitor.note(first)

    @override
    def pulse(self, number: int, pulse_ms: int) -> None:
        if order := self._monitor.order(number, pulse_ms, monotonic_ns()):
            self._thread.orders.put(order)

    @override
    def poll(self) -> list[Delivery | Health]:
        now_ns, queue = monotonic_ns(), self._thread.news
        news = [queue.get_nowait() for _ in range(queue.qsize())]
        return self._monitor.report(news, self._thread.heard_ns, now_ns)

    @override
    def close(self) -> None:
        self._thread.stop()
        self._monitor.closed = True
