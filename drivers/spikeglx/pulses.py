"""Pulses on an NI line: when to send high and low, and whether SpikeGLX obeys. It does no I/O.

`NIDOSET` sets a level and has no length, so we must end each pulse ourselves. The server answers
each command after it has written the line, and in order. A low is sent again until one is answered
with `OK`, on a new connection if need be. A high is never sent twice.
"""

from collections import deque
from dataclasses import dataclass
from typing import Literal, NamedTuple

from bmiloop.clock import NS_PER_MS
from bmiloop.messages import Delivery, Health

from ..outputs import name_hardware
from .wire import LinkError, Reply, Request

_LOOK_EVERY_NS = NS_PER_MS  # for an answer that is awaited
_CONFIRM_NS = 250 * NS_PER_MS  # the server must answer this often, which also keeps the link open
_DEAD_AFTER_NS = 500 * NS_PER_MS
_HANG_UP_AFTER_NS = 1000 * NS_PER_MS
_SOONEST_RETRY_NS, _LATEST_RETRY_NS = 5 * NS_PER_MS, 500 * NS_PER_MS
_PROMPT_NS = 20 * NS_PER_MS  # a low that is answered within this took about as long as its high


def set_line(line: str, high: bool) -> Request:
    """The number is a mask over the line's whole port, so 1 would set line 5 low."""
    mask = 0xFF | 1 << int(line.lower().rpartition("line")[2])
    return Request(f"NIDOSET {line} {mask if high else 0}")


@dataclass
class _Pulse:
    """A pulse whose end has not been reported yet."""

    number: int
    low_ns: int | None = None  # when its first low left


class _Awaited(NamedTuple):
    """A command that has left, and has not been answered."""

    kind: Literal["high", "low", "noop"]
    sent_ns: int
    number: int  # of the last pulse that had begun by then


class LineTimer:
    """All that an output decides. A method that returns requests wants them sent at once.

    It begins with the line known to be low. Every `now_ns` is the host's time.
    """

    def __init__(self, output: str, line: str, description: str, now_ns: int) -> None:
        self._output = output
        self._line = line
        self._description = description
        self._awaited: deque[_Awaited] = deque()
        self._pulses: deque[_Pulse] = deque()
        self._deliveries: list[Delivery] = []
        self._number = 0
        self._due_ns = now_ns + _CONFIRM_NS  # of the next low or NOOP
        self._is_high = False
        self._unsure_since_ns: int | None = None  # while the line should be low, and may not be
        self._fault = ""  # why, if that is known
        self._missed = ""  # what became of the last pulse, if it may not have been given

    def wake_ns(self, now_ns: int) -> int:
        """When `poll` should next be called."""
        if self._awaited and not self._is_silent(now_ns):
            return min(self._due_ns, now_ns + _LOOK_EVERY_NS)
        return self._due_ns

    def begin_pulse(self, number: int, pulse_ms: int, sent: bool, now_ns: int) -> None:
        """Time a pulse from now. `sent` says whether its high has just left this computer."""
        if not sent:
            self._missed = f"Pulse {number} could not be sent."
            return
        if self._is_high:  # From here on, the line counts for the new pulse.
            self._deliver(self._pulses.pop().number, "ended", now_ns)
        self._number, self._is_high, self._unsure_since_ns = number, True, None
        self._due_ns = now_ns + pulse_ms * NS_PER_MS
        self._pulses.append(_Pulse(number))
        self._awaited.append(_Awaited("high", now_ns, number))
        self._deliver(number, "sent", now_ns)

    def poll(self, now_ns: int) -> list[Request]:
        """End a pulse whose time is up, repeat a low, or see that the server is still there.

        Raise `LinkError` if it is not.
        """
        if self._awaited and now_ns - self._awaited[0].sent_ns > _HANG_UP_AFTER_NS:
            raise LinkError("it does not answer")
        if now_ns < self._due_ns:
            return []
        self._due_ns = now_ns + _CONFIRM_NS
        if self._is_high:
            self._is_high, self._unsure_since_ns = False, now_ns
            self._pulses[-1].low_ns = now_ns
            return [self._send("low", now_ns)]
        if self._awaited:
            return []
        # A low can fail, and five errors in a row close the link. So a NOOP follows each.
        lows = [] if self._unsure_since_ns is None else [self._send("low", now_ns)]
        return [*lows, self._send("noop", now_ns)]

    def hear(self, reply: Reply) -> None:
        """Take the answer to the oldest command that has had none."""
        if not self._awaited:
            raise LinkError("it answered what was not asked")
        kind, _, number = self._awaited.popleft()
        now_ns, error = reply.host_ns, reply.error[:200]
        if kind == "high" and error:
            self._missed = f'SpikeGLX answered pulse {number} with "{error}"'
        elif kind == "high":
            self._missed = ""
            self._deliver(number, "acknowledged", now_ns)
        elif kind == "low" and not error:
            self._confirm_low(number, now_ns)
        elif kind == "low" and not self._is_high:
            self._retry(f'SpikeGLX answered "{error}"', now_ns)

    def lose_link(self, why: str, now_ns: int) -> None:
        """The connection is gone. Any pulse is cut short: the first command on the next is low."""
        if any(awaited.kind == "high" for awaited in self._awaited):
            self._missed = f"Pulse {self._number} was not confirmed."
        self._awaited.clear()
        self._is_high = False
        self._retry(f"The connection is lost: {why}.", now_ns)

    def stop(self, now_ns: int) -> None:
        """The last low has been sent by other means. End the pulses that await one."""
        self._is_high = False
        while self._pulses:
            self._deliver(self._pulses.popleft().number, "ended", now_ns)

    def report(self, now_ns: int) -> list[Delivery | Health]:
        """Give the deliveries since the last report, and then the output's health."""
        deliveries, self._deliveries = self._deliveries, []
        name, line = self._output, self._line
        if self._fault or self._is_silent(now_ns):
            fault = self._fault or "SpikeGLX does not answer."
            mend = f"Check the {name_hardware(name)}."
            text = f"{line} cannot be set, and may be high. {fault} {mend}"
            return [*deliveries, Health(name, "fault", text)]
        if self._missed:
            text = f"{line}: {self._missed} Check the network and SpikeGLX's log window."
            return [*deliveries, Health(name, "alarm", text)]
        return [*deliveries, Health(name, "ok", self._description)]

    def _send(self, kind: Literal["low", "noop"], now_ns: int) -> Request:
        self._awaited.append(_Awaited(kind, now_ns, self._number))
        return set_line(self._line, high=False) if kind == "low" else Request("NOOP")

    def _confirm_low(self, number: int, now_ns: int) -> None:
        """A low has ended every pulse up to this one. If it came late, so may their end have."""
        self._fault = ""
        if number == self._number:
            self._unsure_since_ns = None
        while self._pulses and self._pulses[0].number <= number:
            pulse = self._pulses.popleft()
            low_ns = pulse.low_ns or now_ns
            self._deliver(pulse.number, "ended", low_ns if now_ns - low_ns < _PROMPT_NS else now_ns)

    def _retry(self, fault: str, now_ns: int) -> None:
        """Each wait is as long as all before it, since SpikeGLX prints every error in its log."""
        self._fault = fault
        if self._unsure_since_ns is None:
            self._unsure_since_ns = now_ns
        waited_ns = now_ns - self._unsure_since_ns
        self._due_ns = now_ns + min(max(waited_ns, _SOONEST_RETRY_NS), _LATEST_RETRY_NS)

    def _is_silent(self, now_ns: int) -> bool:
        return bool(self._awaited) and now_ns - self._awaited[0].sent_ns > _DEAD_AFTER_NS

    def _deliver(
        self, number: int, stage: Literal["sent", "acknowledged", "ended"], now_ns: int
    ) -> None:
        self._deliveries.append(Delivery(self._output, number, stage, now_ns))
