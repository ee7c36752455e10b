"""When the device obeyed each command to an output, on its own clock. It does no I/O.

An echo may wait in a buffer for seconds, so its arrival says little. Its timestamp is not known to
be right on every device, so it is believed only if the heartbeats agree. Otherwise a high gets the
time of the heartbeat before it, and a low that of the next: a doubt can only lengthen a pulse.

A Gemini's timestamps on replies are known to be wrong. There the arrival takes their place, and is
checked against the heartbeats in the same way.
"""

from bmiloop.clock import NS_PER_MS

from .clock import DeviceClock
from .notes import Echo

_SLACK_NS = 2 * NS_PER_MS


class EchoDater:
    """Gives each echo a time. One that must wait for its time comes out of `release`."""

    def __init__(self, clock: DeviceClock, is_gemini: bool) -> None:
        self._clock = clock
        self._is_gemini = is_gemini
        self.undated_lows: set[int] = set()  # by channel

    def take(self, channel: int, high: bool, time: int, host_ns: int) -> list[Echo]:
        """Take an echo, with its packet's raw timestamp and the time of its arrival."""
        self.undated_lows.discard(channel)  # or it would be heard after this newer one
        time_ns = self._clock.at_host_time(host_ns) if self._is_gemini else self._clock.to_ns(time)
        if time_ns is not None and time_ns <= self._clock.next_heartbeat_ns + _SLACK_NS:
            return [Echo(channel, high, time_ns)]
        if high:
            return [Echo(channel, high, self._clock.now_ns)]
        self.undated_lows.add(channel)
        return []

    def release(self) -> list[Echo]:
        """Give the lows that waited, now that a heartbeat or a sample has moved the clock on."""
        channels, self.undated_lows = self.undated_lows, set()
        return [Echo(channel, False, self._clock.now_ns) for channel in channels]
