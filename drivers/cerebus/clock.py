"""From the device's timestamps to a session's time, across wraps and resets."""

from bmiloop.clock import NS_PER_S, format_seconds, round_up_to_step
from bmiloop.rig.clocks import ClockOffset


class DeviceClock:
    """Follows the device's clock by its heartbeats and samples. `now_ns` never runs backwards.

    A `time` is a packet's raw timestamp, which wraps after `bits` bits.
    """

    def __init__(self, ticks_per_s: int, bits: int, step_ns: int) -> None:
        self._ticks_per_s = ticks_per_s
        self._half = 1 << (bits - 1)
        self._mask = (1 << bits) - 1
        # No real packet is 250 ms late, so a time further back than that means a reset.
        self._most_behind = ticks_per_s // 4
        self._step_ns = step_ns
        self._host = ClockOffset()
        self._ticks: int | None = None  # the newest, unwrapped
        self._doubted: int | None = None  # a wild time that the next has yet to confirm
        self._offset_ns = 0
        self.now_ns = 0

    @property
    def started(self) -> bool:
        return self._ticks is not None

    def to_ns(self, time: int) -> int | None:
        """Give the session's time, or None if this is too far from the present to be believed."""
        if self._ticks is None:
            return None
        ahead = self._ahead(time, self._ticks)
        if not -self._most_behind <= ahead <= self._ticks_per_s:
            return None
        return (self._ticks + ahead) * NS_PER_S // self._ticks_per_s + self._offset_ns

    def to_device(self, time_ns: int) -> int:
        """Give the timestamp that the device had at this time of the session."""
        return (time_ns - self._offset_ns) * self._ticks_per_s // NS_PER_S & self._mask

    def advance(self, time: int, host_ns: int) -> str:
        """Take the time of a heartbeat or a sample. Give a sentence if the clock was reset."""
        if self._ticks is not None and (time_ns := self.to_ns(time)) is not None:
            if time_ns > self.now_ns:
                self._ticks += self._ahead(time, self._ticks)
                self.now_ns = time_ns
                self._doubted = None
                self._host.observe(time_ns, host_ns)
            return ""
        # One wild time may be a garbled packet. Believe it when the next agrees.
        doubted, self._doubted = self._doubted, time
        if doubted is None or not 0 < self._ahead(time, doubted) < self._most_behind:
            return ""
        return self._jump(time, host_ns)

    def _jump(self, time: int, host_ns: int) -> str:
        """Follow a leap. If the host's clock moved as far, it was only a silence and no reset."""
        ticks = time if self._ticks is None else self._ticks + self._ahead(time, self._ticks)
        time_ns = ticks * NS_PER_S // self._ticks_per_s + self._offset_ns
        report = ""
        if self._host.ns is not None:
            expected_ns = max(host_ns - self._host.ns, self.now_ns + 1)
            if not self.now_ns < time_ns <= expected_ns + NS_PER_S:
                ticks = time
                device_ns = time * NS_PER_S // self._ticks_per_s
                self._offset_ns = round_up_to_step(expected_ns - device_ns, self._step_ns)
                time_ns = device_ns + self._offset_ns
                report = (
                    f"the clock was reset; its offset is now {format_seconds(self._offset_ns)} s"
                )
        self._ticks = ticks
        self.now_ns = time_ns
        self._doubted = None
        self._host.observe(time_ns, host_ns)
        return report

    def _ahead(self, time: int, of: int) -> int:
        """By how many ticks `time` is later than `of`, the shorter way round the wrap."""
        return ((time - of + self._half) & self._mask) - self._half
