"""The one gate that every reward passes."""

import numpy as np

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.messages import Cause, Gap, Health, Refusal, Reward
from bmiloop.protocol import Protocol

_OUTAGE_NS = 2 * NS_PER_S
_RESTART = "restart"
_NL_PER_ML = 1_000_000  # volume is summed in whole nanolitres, so the cap is exact


class Gate:
    def __init__(self, protocol: Protocol) -> None:
        self._limits = protocol.reward
        self._window_ns = protocol.window_ns
        points = self._limits.calibration
        self._calibration = [0, *(p.pulse_ms for p in points)], [0, *(p.volume_ml for p in points)]
        self._longest_ms = self._limits.max_pulse_ms
        if points:
            self._longest_ms = min(self._longest_ms, points[-1].pulse_ms)
        self._gaps: list[Gap] = []
        self._faults: set[str] = set()
        self._last: tuple[int, int] | None = None  # the onset and the length of the last pulse
        self.count = 0
        self._volume_nl = 0
        self.overdue_before_ns: int | None = None

    @property
    def volume_ml(self) -> float | None:
        return self._volume_nl / _NL_PER_ML if self._limits.calibration else None

    def note_gap(self, gap: Gap) -> None:
        self._gaps.append(gap)

    def note_health(self, health: Health) -> None:
        (self._faults.add if health.level == "fault" else self._faults.discard)(health.part)

    def window_is_whole(self, tick_ns: int) -> bool:
        """Whether no gap touches this tick's window. Ticks must come in order."""
        if self._gaps:
            self._gaps = [gap for gap in self._gaps if gap.stop_ns > tick_ns - self._window_ns]
        return not (self._gaps and any(gap.start_ns < tick_ns for gap in self._gaps))

    def is_in_outage(self, tick_ns: int) -> bool:
        """Whether this tick falls in a gap so long that the session should wait for it."""
        long = (gap for gap in self._gaps if gap.stop_ns - gap.start_ns > _OUTAGE_NS)
        return bool(self._gaps) and any(gap.start_ns < tick_ns <= gap.stop_ns for gap in long)

    def doubt(self, time_ns: int, from_spikes: bool) -> str | None:
        """Why what was decided for this time cannot be trusted, if it cannot."""
        if from_spikes and not self.window_is_whole(time_ns):
            return "gap in window"
        overdue = self.overdue_before_ns is not None and time_ns < self.overdue_before_ns
        return "decided late" if overdue else None

    @property
    def fault(self) -> str | None:
        return f"{min(self._faults)} fault" if self._faults else None

    def ask(self, time_ns: int, block: str | None, cause: Cause, pulse_ms: int) -> Reward | Refusal:
        if reason := self._reason_to_refuse(time_ns, cause, pulse_ms):
            return Refusal(time_ns, block, cause, reason)
        volume_nl = self._pulse_nl(pulse_ms)
        volume_ml = volume_nl / _NL_PER_ML if self._limits.calibration else None
        self._volume_nl += volume_nl
        self.count, self._last = self.count + 1, (time_ns, pulse_ms)
        return Reward(time_ns, self.count, block, cause, pulse_ms, volume_ml)

    def presume(self, n_rewards: int) -> None:
        """After a restart: count rewards that may be unlogged, at their longest, and shut."""
        self.count += n_rewards
        self._volume_nl += n_rewards * self._pulse_nl(self._longest_ms)
        self._faults = {_RESTART}

    def reopen(self, time_ns: int) -> None:
        """The last of those may have been given just now."""
        self._faults.discard(_RESTART)
        self._last = time_ns, self._longest_ms

    def _reason_to_refuse(self, time_ns: int, cause: Cause, pulse_ms: int) -> str | None:
        limits = self._limits
        if self.fault:
            return self.fault
        if pulse_ms > self._longest_ms:
            return "pulse too long"
        if self.count >= limits.max_count:
            return "count cap"
        if limits.max_volume_ml is not None:
            cap_nl = round(limits.max_volume_ml * _NL_PER_ML)
            if self._volume_nl + self._pulse_nl(pulse_ms) > cap_nl:
                return "volume cap"
        if self._last:
            since_ns = time_ns - self._last[0]
            # Whatever the least interval is, the valve shuts between two pulses.
            still_open = since_ns <= self._last[1] * NS_PER_MS
            if still_open or since_ns < limits.min_interval_ms * NS_PER_MS:
                return "too soon"
        return None if cause == "manual" else self.doubt(time_ns, from_spikes=cause == "bmi")

    def _pulse_nl(self, pulse_ms: int) -> int:
        if not self._limits.calibration:
            return 0
        return round(float(np.interp(pulse_ms, *self._calibration)) * _NL_PER_ML)
