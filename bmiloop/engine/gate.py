"""The one gate that every reward passes."""

from math import inf
from typing import NamedTuple

import numpy as np

from bmiloop.clock import NS_PER_MS
from bmiloop.messages import Cause, Health, Refusal, Reward
from bmiloop.protocol.tables import RewardSettings

_RESTART = "restart"
_WINS: tuple[Cause, ...] = "bmi", "observation", "movement"
_NL_PER_ML = 1_000_000  # volume is summed in whole nanolitres, so the cap is exact


class _Pulse(NamedTuple):
    """When the valve last opened, and for how long."""

    onset_ns: int
    pulse_ms: int
    was_won: bool  # in a trial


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
        self.count = self.manual_count = 0
        self.cap = self._cap_in_the_way(limits.pulse_ms)  # which a usual reward would pass
        self.share_given = 0.0  # of the nearer cap
        self.overdue_before_ns: int | None = None

    @property
    def volume_ml(self) -> float | None:
        """The volume given so far, or None if the valve has no calibration."""
        return self._as_ml(self._volume_nl)

    @property
    def fault(self) -> str | None:
        """The reason that the gate gives while a part of the rig has a fault."""
        return f"{min(self._faulty_parts)} fault" if self._faulty_parts else None

    @property
    def stops_clock(self) -> bool:
        """Whether the block must wait, since nothing could be given or recorded now."""
        return bool(self._faulty_parts)

    @property
    def stops_trials(self) -> bool:
        """Whether no win can ever be paid again, so that more trials would be an extinction."""
        return self.cap is not None

    def is_open(self, time_ns: int) -> bool:
        """Whether the last pulse is still going on."""
        last = self._last
        return last is not None and time_ns - last.onset_ns <= last.pulse_ms * NS_PER_MS

    def must_wait(self, time_ns: int, cause: Cause) -> bool:
        """Whether a reward that is due should be asked for later, since it would be refused now.

        A win waits only for a pulse that was no win. Wins that crowd each other are the
        protocol's fault, and to delay them all would part each reward from its cause.
        """
        if cause not in _WINS:
            return self._is_too_soon(time_ns) or self.doubt(time_ns, whole=True) is not None
        return self._last is not None and not self._last.was_won and self._is_too_soon(time_ns)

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
        self._add(1, volume_nl)
        if cause == "manual":
            self.manual_count += 1
        self._last = _Pulse(time_ns, pulse_ms, was_won=cause in _WINS)
        return Reward(time_ns, self.count, block, cause, pulse_ms, self._as_ml(volume_nl))

    def count_overrun(self, asked_ms: int, high_ms: int) -> float:
        """Count a pulse at the length that it really had. Give the volume that this adds, in ml."""
        extra_nl = self._pulse_nl(high_ms) - self._pulse_nl(asked_ms)
        self._add(0, extra_nl)
        return extra_nl / _NL_PER_ML

    def close_after_restart(self, n_presumed: int) -> None:
        """Count the rewards that may be missing from the log, each as long as a pulse can be."""
        self._add(n_presumed, n_presumed * self._pulse_nl(self._longest_ms))
        # The parts report their health afresh to a new engine, so their old faults are dropped.
        self._faulty_parts = {_RESTART}

    def reopen(self, time_ns: int) -> None:
        """Open after a restart. An unlogged reward may be recent, so one interval is waited out."""
        self._faulty_parts.discard(_RESTART)
        self._last = _Pulse(time_ns, self._longest_ms, was_won=False)

    def _add(self, count: int, volume_nl: int) -> None:
        self.count += count
        self._volume_nl += volume_nl
        limits = self._limits
        self.cap = self._cap_in_the_way(limits.pulse_ms)
        self.share_given = max(
            self.count / max(limits.max_count, 1),
            self._volume_nl / _NL_PER_ML / (limits.max_volume_ml or inf),
        )

    def _limit_in_the_way(self, time_ns: int, pulse_ms: int) -> str | None:
        if pulse_ms > self._longest_ms:
            return "pulse too long"
        if cap := self._cap_in_the_way(pulse_ms):
            return cap
        return "too soon" if self._is_too_soon(time_ns) else None

    def _cap_in_the_way(self, pulse_ms: int) -> str | None:
        limits = self._limits
        if self.count >= limits.max_count:
            return "count cap"
        if limits.max_volume_ml is not None:
            cap_nl = round(limits.max_volume_ml * _NL_PER_ML)
            if self._volume_nl + self._pulse_nl(pulse_ms) > cap_nl:
                return "volume cap"
        return None

    def _is_too_soon(self, time_ns: int) -> bool:
        if self._last is None:
            return False
        # Whatever the least interval is, the valve shuts between two pulses.
        least_ns = self._limits.min_interval_ms * NS_PER_MS
        return self.is_open(time_ns) or time_ns - self._last.onset_ns < least_ns

    def _pulse_nl(self, pulse_ms: int) -> int:
        if not self._limits.calibration:
            return 0
        lengths_ms, volumes_ml = self._calibrated_ms, self._calibrated_ml
        volume_ml = float(np.interp(pulse_ms, lengths_ms, volumes_ml))
        if pulse_ms > lengths_ms[-1]:  # Only an overrun is. The flow goes on as it last was.
            ml_per_ms = (volumes_ml[-1] - volumes_ml[-2]) / (lengths_ms[-1] - lengths_ms[-2])
            volume_ml += (pulse_ms - lengths_ms[-1]) * ml_per_ms
        return round(volume_ml * _NL_PER_ML)

    def _as_ml(self, volume_nl: int) -> float | None:
        return volume_nl / _NL_PER_ML if self._limits.calibration else None
