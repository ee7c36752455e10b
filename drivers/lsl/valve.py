"""All that the LSL reward device decides. It does no I/O.

Each sample is (number, pulse_ms), and the receiver times the pulse. It echoes each number on a
second stream. (0, 0) means "shut the valve". That is repeated between pulses, so that a dead
receiver is found before a reward is lost on it.
"""

from collections.abc import Iterable

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.messages import Delivery, Health

from ..outputs import describe_miss, name_hardware
from .samples import Heard

ACK_SUFFIX = "-ack"
SHUT = 0  # in place of a pulse's number

_SHUT_EVERY_NS = 250 * NS_PER_MS
_ANSWER_LIMIT_NS = NS_PER_S


class ValveMonitor:
    """Follows what was sent and echoed. `expects_echo` is False for a receiver that never does."""

    def __init__(self, output: str, stream: str, expects_echo: bool) -> None:
        self._output = output
        self._stream = stream
        self._expects_echo = expects_echo
        self._deliveries: list[Delivery] = []
        self._awaited_ns: dict[int, int] = {}  # since when, by number
        self._has_receiver = False
        self._answering = False
        self._missed: int | None = None  # the last pulse, if it is in doubt
        self._shut_due_ns = 0
        self._reported: Health | None = None
        self.pulse_ends_ns = 0

    def note_sent(self, number: int, pulse_ms: int, now_ns: int) -> None:
        """A pulse, or SHUT, has just been pushed."""
        self.pulse_ends_ns = now_ns + pulse_ms * NS_PER_MS
        self._shut_due_ns = self.pulse_ends_ns + _SHUT_EVERY_NS
        if self._expects_echo:
            self._awaited_ns.setdefault(number, now_ns)
        if number != SHUT:
            self._deliveries.append(Delivery(self._output, number, "sent", now_ns))
            if not self._expects_echo:
                self._missed = None

    def note_unsent(self, number: int) -> None:
        """A pulse was asked for while nobody was there to receive it."""
        self._missed = number

    def hear(self, echoes: Iterable[Heard], now_ns: int) -> None:
        """Take the echoes that had come by now, and give up on those that are overdue."""
        for (number, *_), _, host_ns in echoes:
            if self._awaited_ns.pop(number, None) is None:
                continue
            self._answering = True
            if number != SHUT:
                self._missed = None
                delivery = Delivery(self._output, int(number), "acknowledged", host_ns)
                self._deliveries.append(delivery)
        for number, since_ns in list(self._awaited_ns.items()):
            if now_ns - since_ns > _ANSWER_LIMIT_NS:
                del self._awaited_ns[number]
                self._answering = False
                if number != SHUT:
                    self._missed = number

    def poll(self, has_receiver: bool, now_ns: int) -> bool:
        """Note whether anyone is connected to the stream, and give whether to send SHUT now."""
        had_receiver, self._has_receiver = self._has_receiver, has_receiver
        if not has_receiver:
            self._answering = False
            return False
        if self._expects_echo:
            return now_ns >= self._shut_due_ns
        return not had_receiver  # repeating it would show nothing, so tell it once when it joins

    def report(self) -> list[Delivery | Health]:
        """Give the deliveries since the last report, and the health if that has changed."""
        deliveries, self._deliveries = self._deliveries, []
        if (health := self.health) == self._reported:
            return [*deliveries]
        self._reported = health
        return [*deliveries, health]

    @property
    def health(self) -> Health:
        part, name = self._output, self._stream
        if not self._has_receiver:
            text = f"Nobody listens to LSL {name}. Start the {name_hardware(part)}'s program."
            return Health(part, "fault", text)
        if self._expects_echo and not self._answering:
            text = (
                f"The receiver of LSL {name} does not answer on {name}{ACK_SUFFIX}. Restart it, "
                "and see that it is the only one. If it never answers, add ?acknowledge=false."
            )
            return Health(part, "fault", text)
        if self._missed:
            text = describe_miss(part, self._missed, "may not have been given")
            return Health(part, "alarm", text)
        manner = "acknowledged" if self._expects_echo else "never acknowledged"
        return Health(part, "ok", f"Pulses go to LSL {name}, and are {manner}.")
