"""From the device's timestamps to a session's time, across wraps, resets and odd stamps."""

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.clock import NS_PER_MS, NS_PER_S, format_seconds, round_up_to_step
from bmiloop.rig.clocks import ClockOffset

_HEARTBEAT_NS = 10 * NS_PER_MS
_MISSING_AFTER_NS = 8 * NS_PER_MS
SILENCE_NS = _HEARTBEAT_NS + _MISSING_AFTER_NS
_AGREES_WITHIN_MS = 25


class DeviceClock:
    """Follows the device's clock by its heartbeats and samples. `now_ns` never runs backwards.

    A `time` is a packet's raw timestamp, which wraps after `bits` bits. A leap of up to
    `longest_leap_ns` is followed without a word.
    """

    def __init__(self, ticks_per_s: int, bits: int, step_ns: int, longest_leap_ns: int) -> None:
        self._ticks_per_s = ticks_per_s
        self._half = 1 << (bits - 1)
        self._mask = (1 << bits) - 1
        # No real packet is 250 ms late, so a time further back than that means a reset.
        self._most_behind = ticks_per_s // 4
        self._agrees_within = ticks_per_s * _AGREES_WITHIN_MS // 1000
        self._step_ns = step_ns
        self._longest_leap_ns = longest_leap_ns
        self._host = ClockOffset()
        self._ticks: int | None = None  # the newest, unwrapped
        self._doubted: int | None = None  # a wild time that the next has yet to confirm
        self._has_sample = False  # since the last heartbeat
        self._ignored_heartbeat = False  # since the clock last moved
        self.offset_ns = 0  # added to the device's time, after a reset
        self.now_ns = 0
        self.moved_host_ns = 0  # when `now_ns` last moved, on the host's clock

    @property
    def started(self) -> bool:
        return self._ticks is not None

    @property
    def ticks(self) -> int:
        """The device's time at `now_ns`, unwrapped."""
        return self._ticks or 0

    @property
    def is_shifted(self) -> bool:
        """Whether a reset has made the session's time differ from the device's."""
        return self.offset_ns != 0

    @property
    def next_heartbeat_ns(self) -> int:
        """The latest that the next is due. One with an odd stamp has still had its turn."""
        return self.now_ns + (2 if self._ignored_heartbeat else 1) * _HEARTBEAT_NS

    def at_host_time(self, host_ns: int) -> int | None:
        """Give the session's time of a packet that arrived then, if nothing held it up."""
        return None if self._host.ns is None else host_ns - self._host.ns

    def to_ns(self, time: int) -> int | None:
        """Give the session's time, or None if this is too far from the present to be believed."""
        if self._ticks is None:
            return None
        ahead = self._ahead(time, self._ticks)
        if not -self._most_behind <= ahead <= self._ticks_per_s:
            return None
        return (self._ticks + ahead) * NS_PER_S // self._ticks_per_s + self.offset_ns

    def ticks_ahead(self, times: Int64s) -> Int64s:
        """By how many ticks each time is later than the present, the shorter way round the wrap."""
        ahead = times.view(np.uint64) - np.uint64(self.ticks & self._mask)
        return ahead.astype(f"i{self._mask.bit_length() // 8}").astype(np.int64)

    def to_device(self, time_ns: int) -> int:
        """Give the timestamp that the device had at this time of the session."""
        return (time_ns - self.offset_ns) * self._ticks_per_s // NS_PER_S & self._mask

    def take_sample(self, time: int, host_ns: int) -> str:
        """Take a sample's time. If the clock broke before it, say how."""
        self._has_sample = True
        return self._advance(time, host_ns)

    def take_heartbeat(self, time: int, host_ns: int) -> str:
        """As `take_sample`. Samples are the better clock, so it counts only if there are none."""
        if self._has_sample:
            self._has_sample = False
            return ""
        before_ns = self.now_ns
        report = self._advance(time, host_ns)
        self._ignored_heartbeat = self.now_ns == before_ns
        return report

    def _advance(self, time: int, host_ns: int) -> str:
        if self._ticks is not None and (time_ns := self.to_ns(time)) is not None:
            if time_ns <= self.now_ns:
                return ""
            if time_ns <= self.next_heartbeat_ns + _MISSING_AFTER_NS:
                self._move(self._ticks + self._ahead(time, self._ticks), time_ns, host_ns)
                return ""
        # One leap may be an odd stamp or a garbled packet. Believe it when the next agrees.
        doubted, self._doubted = self._doubted, time
        if doubted is None or not 0 < self._ahead(time, doubted) <= self._agrees_within:
            return ""
        return self._leap(time, host_ns)

    def _leap(self, time: int, host_ns: int) -> str:
        """Follow a leap. If the host's clock moved as far, it was only a silence and no reset."""
        ticks = time if self._ticks is None else self._ticks + self._ahead(time, self._ticks)
        time_ns = ticks * NS_PER_S // self._ticks_per_s + self.offset_ns
        report = ""
        if self._host.ns is not None:
            expected_ns = max(host_ns - self._host.ns, self.now_ns + 1)
            if not self.now_ns < time_ns <= expected_ns + NS_PER_S:
                ticks = time
                device_ns = time * NS_PER_S // self._ticks_per_s
                self.offset_ns = round_up_to_step(expected_ns - device_ns, self._step_ns)
                time_ns = device_ns + self.offset_ns
                report = (
                    f"the clock was reset; its offset is now {format_seconds(self.offset_ns)} s"
                )
            elif time_ns - self.now_ns > self._longest_leap_ns:
                report = f"nothing came for {(time_ns - self.now_ns) / NS_PER_S:.3f} s"
        self._move(ticks, time_ns, host_ns)
        return report

    def _move(self, ticks: int, time_ns: int, host_ns: int) -> None:
        self._ticks, self.now_ns, self.moved_host_ns = ticks, time_ns, host_ns
        self._doubted, self._ignored_heartbeat = None, False
        self._host.observe(time_ns, host_ns)

    def _ahead(self, time: int, of: int) -> int:
        """By how many ticks `time` is later than `of`, the shorter way round the wrap."""
        return ((time - of + self._half) & self._mask) - self._half
