"""Pulses that lasted longer than was asked, by their device's own account."""

from collections import OrderedDict
from typing import NamedTuple

from bmiloop.clock import NS_PER_MS
from bmiloop.messages import REWARD, STIMULATION, Delivery, Pulse, Reward
from bmiloop.protocol import Protocol

_JITTER_MS = 2  # of any pulse that the host ends; the valve's calibration includes it
_UNCERTAIN_MS = 25  # of a reported length, at worst
_MOST_AWAITED = 16  # a device that times its own pulses never reports their ends


class Overrun(NamedTuple):
    """A pulse that was too long."""

    output: str
    number: int
    asked_ms: int
    high_ms: int
    is_beyond_limit: bool

    def describe(self) -> str:
        """What happened, in a sentence."""
        name = self.output.capitalize()
        return f"{name} {self.number} lasted {self.high_ms} ms, not {self.asked_ms}."


class PulseLengths:
    """Sets each pulse's real length, from "sent" to "ended", against the one that was decided."""

    def __init__(self) -> None:
        # By output and number: the length asked for, and when it was sent.
        self._awaited: OrderedDict[tuple[str, int], tuple[int, int | None]] = OrderedDict()

    def expect(self, pulse: Pulse) -> None:
        """Take note of a pulse that the engine has decided."""
        output = REWARD if isinstance(pulse, Reward) else STIMULATION
        self._awaited[output, pulse.number] = pulse.pulse_ms, None
        if len(self._awaited) > _MOST_AWAITED:
            self._awaited.popitem(last=False)

    def take(self, delivery: Delivery, protocol: Protocol) -> Overrun | None:
        """Take a device's report, and give the overrun that it shows, if any."""
        key = delivery.output, delivery.number
        if key not in self._awaited:
            return None
        asked_ms, sent_ns = self._awaited[key]
        if delivery.stage == "sent":
            self._awaited[key] = asked_ms, delivery.host_ns
        elif delivery.stage == "ended" and sent_ns is not None:
            del self._awaited[key]
            high_ms = (delivery.host_ns - sent_ns) // NS_PER_MS
            if high_ms > asked_ms + _JITTER_MS:
                limits = protocol.reward if delivery.output == REWARD else protocol.stimulation
                limit_ms = max(limits.max_pulse_ms, asked_ms + _UNCERTAIN_MS)
                return Overrun(*key, asked_ms, high_ms, high_ms > limit_ms)
        return None
