"""A bounded run of pulses, given by hand with no session: when each is due, and how it went."""

import re
from collections.abc import Iterable, Sequence
from math import ceil
from typing import Self

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.errors import BmiloopError, InputError
from bmiloop.messages import Delivery, Health
from bmiloop.wording import counted

MOST_PULSES, LONGEST_PULSE_MS, LONGEST_OPEN_S = 1000, 2000, 120
CALIBRATION_LENGTHS_MS = 40, 80, 160, 320
_FLUSH_PULSE_MS, _FLUSH_GAP_MS = 500, 50  # A flush is pulses too, which end if this program does.
_LEAST_GAP_MS = 150  # so that the pressure has recovered, as it has between rewards
_SETTLE_NS = 300 * NS_PER_MS  # before the first pulse and after the last, for the device's answers
_READY_LIMIT_NS = 5 * NS_PER_S
_ALLOWED_ERROR, _ALLOWED_ERROR_MS = 0.05, 2  # of the mean length


def read_weight_g(text: str) -> float:
    """A weight as it is typed from a scale. A millilitre of water or juice weighs about a gram.

    >>> read_weight_g("8,25 g")
    8.25
    """
    number = re.fullmatch(r"(\d{0,4}[.,]?\d{1,6}) *(g|ml)?", text.strip(), re.IGNORECASE | re.ASCII)
    if not (number and (weight_g := float(number[1].replace(",", ".")))):
        raise InputError(f"{text[:40]!r} is no weight. Give grams above 0, such as 8.25.")
    return weight_g


class PulseTrain:
    """Call `hear` with the device's reports and then `poll`, until it `is_done`."""

    def __init__(self, lengths_ms: Sequence[int], gap_ms: int) -> None:
        self.lengths_ms = lengths_ms
        self._gap_ms = gap_ms
        self._began_ns: int | None = None
        self._fault = ""
        self._stages: dict[str, dict[int, int]] = {}  # the host's time of each pulse, by its stage
        self.due_ns = 0  # of the next pulse, or after the last, of the end
        self.n_given = 0

    @classmethod
    def of_pulses(cls, n_pulses: int, pulse_ms: int) -> Self:
        """So many of one length."""
        if not (1 <= n_pulses <= MOST_PULSES and 1 <= pulse_ms <= LONGEST_PULSE_MS):
            raise InputError(f"Give 1 to {MOST_PULSES} pulses, of 1 to {LONGEST_PULSE_MS} ms.")
        if (open_s := n_pulses * pulse_ms / 1000) > LONGEST_OPEN_S:
            raise InputError(
                f"The valve would be open for {open_s:g} s, and the limit is {LONGEST_OPEN_S}. "
                "Give fewer pulses."
            )
        return cls([pulse_ms] * n_pulses, max(pulse_ms, _LEAST_GAP_MS))

    @classmethod
    def of_flush(cls, open_s: float) -> Self:
        """Open for so long in all, with hardly a break."""
        if not 0.001 <= open_s <= LONGEST_OPEN_S:
            raise InputError(f"Give a flush of more than 0 and up to {LONGEST_OPEN_S} seconds.")
        open_ms = round(open_s * 1000)
        n_pulses = ceil(open_ms / _FLUSH_PULSE_MS)
        return cls([(open_ms + n) // n_pulses for n in range(n_pulses)], _FLUSH_GAP_MS)

    def hear(self, reports: Iterable[Delivery | Health]) -> None:
        """Take what the device's `poll` gave."""
        for report in reports:
            if isinstance(report, Health):
                self._fault = report.text if report.level == "fault" else ""
            else:
                self._stages.setdefault(report.stage, {})[report.number] = report.host_ns

    def poll(self, now_ns: int) -> tuple[int, int] | None:
        """The number and length of a pulse to give now. Raise if the device has a fault."""
        if self._began_ns is None:
            self._began_ns, self.due_ns = now_ns, now_ns + _SETTLE_NS
        if self._fault and (self.n_given or now_ns - self._began_ns > _READY_LIMIT_NS):
            raise BmiloopError(f"{self._fault} It stopped after {counted(self.n_given, 'pulse')}.")
        if self._fault or now_ns < self.due_ns or self.n_given == len(self.lengths_ms):
            return None
        pulse_ms = self.lengths_ms[self.n_given]
        self.n_given += 1
        is_last = self.n_given == len(self.lengths_ms)
        # The next is timed from this one, so that pulses are not crowded after a stall.
        self.due_ns = now_ns + pulse_ms * NS_PER_MS
        self.due_ns += _SETTLE_NS if is_last else self._gap_ms * NS_PER_MS
        return self.n_given, pulse_ms

    def is_done(self, now_ns: int) -> bool:
        """Whether the last pulse has ended, and its answer has had time to come."""
        return self.n_given == len(self.lengths_ms) and now_ns >= self.due_ns

    def times_ns(self, number: int) -> dict[str, int]:
        """The host's time of each stage that the device has reported of this pulse."""
        return {stage: times[number] for stage, times in self._stages.items() if number in times}

    def doubt(self) -> str:
        """Why what came out may not be what such pulses deliver; nothing if all went well."""
        sent, confirmed, ended = (
            self._stages.get(stage, {}) for stage in ("sent", "acknowledged", "ended")
        )
        if confirmed and len(confirmed) < self.n_given:
            return (
                f"The device confirmed only {len(confirmed)} of {counted(self.n_given, 'pulse')}."
            )
        if numbers := sent.keys() & ended.keys():
            real_ms = sum(ended[n] - sent[n] for n in numbers) / len(numbers) / NS_PER_MS
            asked_ms = sum(self.lengths_ms[n - 1] for n in numbers) / len(numbers)
            if abs(real_ms - asked_ms) > _ALLOWED_ERROR * asked_ms + _ALLOWED_ERROR_MS:
                return f"The pulses lasted {real_ms:.0f} ms on average, not {asked_ms:.0f}."
        return ""
