"""What the engine is told about the valve: each pulse's progress, and the board's health."""

from collections.abc import Iterable

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.errors import BmiloopError
from bmiloop.messages import Delivery, Health

from ..outputs import describe_miss, name_hardware
from .board import (
    ACKNOWLEDGE_WITHIN_NS,
    BoardRestartedError,
    News,
    Order,
    Progress,
    Ready,
    Refused,
    describe_silence,
)

_OPEN_WITHIN_NS = 100 * NS_PER_MS
_SILENCE_LIMIT_NS = NS_PER_S


class ValveMonitor:
    """Follows the board's news. It has its own time limits, in case the port's thread is stuck."""

    def __init__(self, output: str, port_name: str) -> None:
        self._output = output
        self._port_name = port_name
        self._description = ""
        self._fault = ""  # stands until the board is connected again
        self._alarm = ""  # stands until a pulse is acknowledged
        self._asked_ns: dict[int, int] = {}  # of the pulses whose fate is not known
        self._reported: Health | None = None
        self.closed = False  # once set, no more news will come

    def order(self, number: int, pulse_ms: int, now_ns: int) -> Order | None:
        """Give the order for a pulse, or None if there is no board to take it."""
        if self._fault:
            self.note(Refused(number, "the board was not connected"))
            return None
        self._asked_ns[number] = now_ns
        return Order(number, pulse_ms, now_ns + _OPEN_WITHIN_NS)

    def report(self, news: Iterable[News], heard_ns: int, now_ns: int) -> list[Delivery | Health]:
        """Give the deliveries and each change of health. The board last answered at `heard_ns`."""
        silent = now_ns - heard_ns > _SILENCE_LIMIT_NS and not self.closed
        messages: list[Delivery | Health] = []
        for item in news:
            self.note(item)
            if isinstance(item, Progress):
                messages.append(Delivery(self._output, *item))
            messages += self._changed_health(silent)
        for number, asked_ns in list(self._asked_ns.items()):
            if self.closed or now_ns - asked_ns > ACKNOWLEDGE_WITHIN_NS:
                del self._asked_ns[number]
                self._note_miss(number, "was not acknowledged, and may not have come")
                messages += self._changed_health(silent)
        return messages + self._changed_health(silent)

    def note(self, news: News) -> None:
        """Take one piece of news. The next report shows its effect on the health."""
        match news:
            case Ready():
                self._fault = ""
                self._description = (
                    f"The {name_hardware(self._output)} is on {self._port_name}. Its board times "
                    f"each pulse, up to {news.longest_pulse_ms} ms."
                )
            case Refused():
                self._asked_ns.pop(news.number, None)
                self._note_miss(news.number, f"was not given: {news.reason}")
            case Progress(stage="acknowledged"):
                self._asked_ns.pop(news.number, None)
                self._alarm = ""
            case BoardRestartedError():
                # The fault will be over too soon for anyone to read, so an alarm tells the cause.
                self._fault = f"Connecting to the board on {self._port_name} again."
                self._alarm = str(news)
            case BmiloopError():
                self._fault = str(news)

    def _note_miss(self, number: int, fate: str) -> None:
        self._alarm = describe_miss(self._output, number, fate)

    def _changed_health(self, silent: bool) -> list[Health]:
        if self._fault or silent:
            fault = self._fault or describe_silence(self._port_name)
            health = Health(self._output, "fault", f"{fault} {self._alarm}".strip())
        elif self._alarm:
            health = Health(self._output, "alarm", self._alarm)
        else:
            health = Health(self._output, "ok", self._description)
        if health == self._reported:
            return []
        self._reported = health
        return [health]
