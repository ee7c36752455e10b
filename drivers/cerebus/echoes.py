"""When the device obeyed each command to an output, on its own clock. It does no I/O.

An echo may wait in a buffer for seconds, so its arrival says little. Its timestamp is not known to
be right on every device, so it is believed only if the heartbeats agree. Otherwise a high gets the
time of the heartbeat before it, and a low that of the next: a doubt can only lengthen a pulse.
"""

from bmiloop.clock import NS_PER_MS

from .clock import DeviceClock
from .notes import Echo

_MOST_AHEAD_NS = 12 * NS_PER_MS  # of the last heartbeat; they are 10 ms apart


class EchoDater:
    """Gives each echo a time. One that must wait for its time comes out of `release`."""

    def __init__(self, clock: DeviceClock) -> None:
        self._clock = clock
        self.undated_lows: set[int] = set()  # by channel

    def take(self, channel: int, high: bool, time: int) -> list[Echo]:
        """Take an echo, with its packet's raw timestamp."""
        self.undated_lows.discard(channel)  # or it would be heard after this newer one
        time_ns = self._clock.to_ns(time)
        if time_ns is not None and time_ns <= self._clock.now_ns + _MOST_AHEAD_NS:
            return [Echo(channel, high, time_ns)]
        if high:
            return [Echo(channel, high, self._clock.now_ns)]
        self.undated_lows.add(channel)
        return []

    def release(self) -> list[Echo]:
        """Give the lows that waited, now that a heartbeat or a sample has moved the clock on."""
        channels, self.undated_lows = self.undated_lows, set()
        return [Echo(channel, False, self._clock.now_ns) for channel in channels]
