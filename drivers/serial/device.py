"""`serial://PORT` as the engine sees it: queues and clocks, and never the port itself."""

from queue import Empty
from time import monotonic_ns

from bmiloop.clock import NS_PER_S
from bmiloop.errors import BmiloopError, InputError
from bmiloop.messages import Delivery, Health
from bmiloop.protocol.section import Section
from bmiloop.rig.device import Device
from bmiloop.rig.source import Setup

from ..address import parse_address
from .board import ACKNOWLEDGE_WITHIN_NS, BoardRestartedError, describe_silence
from .courier import Courier, Ready, Refused
from .port import list_ports

_CONNECT_LIMIT_S = 10
_SILENCE_LIMIT_NS = NS_PER_S


class SerialDevice(Device):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._port_name, _ = parse_address(setup.address, Section)
        if not self._port_name:
            raise InputError(
                f"{setup.address} names no port. Write it as serial:///dev/ttyACM0 or "
                f"serial://COM3. {list_ports()}"
            )
        self._silence = describe_silence(self._port_name)
        self._remark = self._fault = ""
        self._alarm = ""  # stands until a pulse is acknowledged
        self._asked_ns: dict[int, int] = {}  # of the pulses whose fate is not known
        self._reported: Health | None = None
        self._closed = False
        self._courier = Courier(setup.name, self._port_name, setup.max_pulse_ms)
        try:
            first = self._courier.news.get(timeout=_CONNECT_LIMIT_S)
        except Empty:
            first = BmiloopError(self._silence)
        if isinstance(first, BmiloopError):
            self.close()
            raise first
        self._note(first)

    def pulse(self, number: int, pulse_ms: int) -> None:
        if self._fault:
            self._note(Refused(number, "the board was not connected"))
        else:
            self._courier.carry(number, pulse_ms)
            self._asked_ns[number] = monotonic_ns()

    def poll(self) -> list[Delivery | Health]:
        messages: list[Delivery | Health] = []
        while not self._courier.news.empty():
            news = self._courier.news.get_nowait()
            self._note(news)
            if isinstance(news, Delivery):
                messages.append(news)
            messages += self._changed_health()
        for number, asked_ns in list(self._asked_ns.items()):
            if self._closed or monotonic_ns() - asked_ns > ACKNOWLEDGE_WITHIN_NS:
                del self._asked_ns[number]
                self._raise_alarm(f"Reward {number} was not acknowledged, and may not have come.")
                messages += self._changed_health()
        return messages + self._changed_health()

    def close(self) -> None:
        self._courier.stop()
        self._closed = True

    def _note(self, news: Ready | Refused | Delivery | BmiloopError) -> None:
        match news:
            case Ready():
                self._fault = ""
                self._remark = (
                    f"Reward valve on {self._port_name}. Its board times each pulse, up to "
                    f"{news.longest_pulse_ms} ms."
                )
            case Refused():
                self._asked_ns.pop(news.number, None)
                self._raise_alarm(f"Reward {news.number} was not given: {news.reason}.")
            case Delivery(stage="acknowledged"):
                self._asked_ns.pop(news.number, None)
                self._alarm = ""
            case BoardRestartedError():  # the fault is over too soon to be read
                self._fault, self._alarm = "Connecting to the reward board again.", str(news)
            case BmiloopError():
                self._fault = str(news)

    def _raise_alarm(self, text: str) -> None:
        self._alarm = f"{text} Test the valve with a manual reward."

    def _changed_health(self) -> list[Health]:
        # Timed here as well, because the courier may be stuck in a call that never returns.
        silent = monotonic_ns() - self._courier.heard_ns > _SILENCE_LIMIT_NS and not self._closed
        if self._fault or silent:
            text = f"{self._fault or self._silence} {self._alarm}".strip()
            health = Health(self.setup.name, "fault", text)
        else:
            health = Health(
                self.setup.name, "alarm" if self._alarm else "ok", self._alarm or self._remark
            )
        changed, self._reported = health != self._reported, health
        return [health] if changed else []
