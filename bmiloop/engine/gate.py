"""The one gate that every reward passes."""

from typing import NamedTuple

import numpy as np

from bmiloop.clock import NS_PER_MS
from bmiloop.messages import Cause, Health, Refusal, Reward
from bmiloop.protocol.tables import RewardSettings

_RESTART = "restart"
_NL_PER_ML = 1_000_000  # volume is summed in whole nanolitres, so the cap is exact


class _Pulse(NamedTuple):
    """When the valve last opened, and for how long."""

    onset_ns: int
    pulse_ms: int


class Gate:
    """Holds every reward to the protocol's limits, and refuses all while the rig has a fault."""

    def __init__(self, limits: RewardSettings) -> None:
        self._limits = limits
        points = limits.calibration
        self._calibrated_ms = [0, *(point.pulse_ms for point in points)]
        self._calibrated_ml = [0, *(point.volume_ml for point in points)]
        self._longest_ms = limits.max_pulse_ms
        if points:
            self._longest_ms = min(self._longest_ms, points[-1].pulse_ms)
        self._faulty_parts: set[str] = set()
        self._last: _Pulse | None = None
        self._volume_nl = 0
        self.count = 0
        self.overdue_before_ns: int | None = None

    @property
    def volume_ml(self) -> float | None:
        """The volume given so far, or None if the valve has no calibration."""
        return self._as_ml(self._volume_nl)

    @property
    def fault(self) -> str | None:
        """The reason that the gate gives while a part of the rig has a fault."""
        return f"{min(self._faulty_parts)} fault" if self._faulty_parts else None

    def note_health(self, health: Health) -> None:
        """A fault closes the gate until the same part reports anything else."""
        if health.level == "fault":
            self._faulty_parts.add(health.part)
        else:
            self._faulty_parts.discard(health.part)

    def doubt(self, time_ns: int, whole: bool) -> str | None:
        """Why a decision for this time cannot be trusted, if it cannot.

        `whole` is False if the decision rests on spikes, and a gap touches their window.
        """
        if not whole:
            return "gap in window"
        if self.overdue_before_ns is not None and time_ns < self.overdue_before_ns:
            return "decided late"
        return None

    def ask(
        self, time_ns: int, block: str | None, cause: Cause, pulse_ms: int, whole: bool = True
    ) -> Reward | Refusal:
        """Pass a reward and count it as given, or refuse it with the reason."""
        reason = self.fault or self._limit_in_the_way(time_ns, pulse_ms)
        if not reason and cause != "manual":
            reason = self.doubt(time_ns, whole)
        if reason:
            return Refusal(time_ns, block, cause, reason)
        volume_nl = self._pulse_nl(pulse_ms)
        self.count += 1
        self._volume_nl += volume_nl
        self._last = _Pulse(time_ns, pulse_ms)
        return Reward(time_ns, self.count, block, cause, pulse_ms, self._as_ml(volume_nl))

    def close_after_restart(self, n_presumed: int) -> None:
        """Count the rewards that may be missing from the log, each as long as a pulse can be."""
        self.count += n_presumed
        self._volume_nl += n_presumed * self._pulse_nl(self._longest_ms)
        # The parts report their health afresh to a new engine, so their old faults are dropped.
        self._faulty_parts = {_RESTART}

    def reopen(self, time_ns: int) -> None:
        """Open after a restart. An unlogged reward may be recent, so one interval is waited out."""
        self._faulty_parts.discard(_RESTART)
        self._last = _Pulse(time_ns, self._longest_ms)

    def _limit_in_the_way(self, time_ns: int, pulse_ms: int) -> str | None:
        limits = self._limits
        if pulse_ms > self._longest_ms:
            return "pulse too long"
        if self.count >= limits.max_count:
            return "count cap"
        if limits.max_volume_ml is not None:
            cap_nl = round(limits.max_volume_ml * _NL_PER_ML)
            if self._volume_nl + self._pulse_nl(pulse_ms) > cap_nl:
                return "volume cap"
        if self._last:
            since_ns = time_ns - self._last.onset_ns
            # Whatever the least interval is, the valve shuts between two pulses.
            still_open = since_ns <= self._last.pulse_ms * NS_PER_MS
            if still_open or since_ns < limits.min_interval_ms * NS_PER_MS:
                return "too soon"
        return None

    def _pulse_nl(self, pulse_ms: int) -> int:
        if not self._limits.calibration:
            return 0
        volume_ml = np.interp(pulse_ms, self._calibrated_ms, self._calibrated_ml)
        return round(float(volume_ml) * _NL_PER_ML)

    def _as_ml(self, volume_nl: int) -> float | None:
        return volume_nl / _NL_PER_ML if self._limits.calibration else None
