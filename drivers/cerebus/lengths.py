"""How long each pulse really lasted, from the commands and their echoes. It does no I/O.

The commands alone cannot tell: a low may be lost, and the supervisor sends its own while the engine
is frozen. So a pulse lasts from the echo of its high to the first echo of a low, on the device's
clock. That is right however late the echoes are heard.
"""

from dataclasses import dataclass

from bmiloop.clock import NS_PER_MS
from bmiloop.messages import Delivery
from bmiloop.rig.clocks import ClockOffset

from .notes import Echo

_CLOCK_DOUBT_NS = 10 * NS_PER_MS  # the device's clock may be coarse, or run a little slow


@dataclass
class _Pulse:
    """A pulse whose end is not known yet. Its times are the host's, but for `rose_ns`."""

    number: int
    sent_ns: int
    due_ns: int  # when it should end
    low_ns: int | None = None  # when our first low left
    next_ns: int | None = None  # when the next high left; from then on, the line counts for that
    rose_ns: int | None = None  # when its high was echoed, on the device's clock


class PulseMeter:
    """Gives each pulse of one output its "acknowledged" and its one "ended", as echoes come.

    A high with no echo may still have arrived. It counts as a pulse until our first low left.
    """

    def __init__(self, output: str) -> None:
        self._output = output
        self._pulses: list[_Pulse] = []  # oldest first; several only while echoes are held up
        self._offset = ClockOffset()  # places an echo roughly, to tell which pulse it belongs to

    def note_high(self, number: int, due_ns: int, now_ns: int) -> None:
        """A pulse's high has just left. It should end at `due_ns`."""
        self.note_low(now_ns)  # if the last pulse was still on, this one takes its place
        if self._pulses:
            self._pulses[-1].next_ns = now_ns
        self._pulses.append(_Pulse(number, now_ns, due_ns))

    def note_low(self, now_ns: int) -> None:
        """A low is leaving."""
        if self._pulses and self._pulses[-1].low_ns is None:
            self._pulses[-1].low_ns = now_ns

    def hear(self, echo: Echo, now_ns: int) -> list[Delivery]:
        """Take an echo of this output, and give what it shows."""
        self._offset.observe(echo.time_ns, now_ns)
        about_ns = echo.time_ns + (self._offset.ns or 0)
        if echo.high:
            return self._hear_high(echo.time_ns, about_ns, now_ns)
        ended = []
        for pulse in list(self._pulses):
            if (end_ns := _end_shown(pulse, echo.time_ns, about_ns)) is not None:
                ended.append(self._end(pulse, min(end_ns, now_ns)))
        return ended

    def note_new_source(self) -> list[Delivery]:
        """The source was restarted. The echoes were lost with it, but the lows need not be."""
        self._offset = ClockOffset()
        for pulse in self._pulses:
            pulse.rose_ns = None  # the new source may count time from elsewhere
        return self.end_all(None)

    def end_all(self, stuck_until_ns: int | None) -> list[Delivery]:
        """Wait no longer for echoes: each pulse ended with its first low.

        If the device has stopped answering, give `stuck_until_ns`. A pulse that was seen to begin
        then counts until that time.
        """
        return self._end_unseen(self._pulses, stuck_until_ns)

    def _hear_high(self, time_ns: int, about_ns: int, now_ns: int) -> list[Delivery]:
        unechoed = [pulse for pulse in self._pulses if pulse.rose_ns is None]
        if not unechoed:
            return []
        pulse = min(unechoed, key=lambda pulse: abs(pulse.sent_ns - about_ns))
        pulse.rose_ns = time_ns
        # No low was echoed since the earlier pulses, so the line may have been high all along.
        ended = self._end_unseen(self._pulses[: self._pulses.index(pulse)], pulse.sent_ns)
        return [*ended, Delivery(self._output, pulse.number, "acknowledged", now_ns)]

    def _end_unseen(self, pulses: list[_Pulse], stuck_until_ns: int | None) -> list[Delivery]:
        ended = []
        for pulse in list(pulses):
            if stuck_until_ns is not None and pulse.rose_ns is not None:
                ended.append(self._end(pulse, stuck_until_ns))
            elif pulse.low_ns is not None:
                ended.append(self._end(pulse, pulse.low_ns))
        return ended

    def _end(self, pulse: _Pulse, end_ns: int) -> Delivery:
        self._pulses.remove(pulse)
        return Delivery(self._output, pulse.number, "ended", min(end_ns, pulse.next_ns or end_ns))


def _end_shown(pulse: _Pulse, fell_ns: int, about_ns: int) -> int | None:
    """When the pulse ended, or None if this echo of a low may be from before it.

    `fell_ns` is the echo's time on the device's clock, and `about_ns` roughly that on the host's.
    """
    if pulse.rose_ns is None:
        return min(about_ns, pulse.low_ns or about_ns) if about_ns >= pulse.due_ns else None
    if fell_ns < pulse.rose_ns:
        return None
    end_ns = pulse.sent_ns + fell_ns - pulse.rose_ns
    if pulse.low_ns is not None and pulse.low_ns - end_ns <= _CLOCK_DOUBT_NS:
        return max(end_ns, pulse.low_ns)  # it answers a low of ours, so it cannot precede the first
    return end_ns
