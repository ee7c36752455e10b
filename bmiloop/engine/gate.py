"""The one gate that every reward passes."""

from msgspec import Struct

from bmiloop.clock import NS_PER_MS
from bmiloop.messages import Cause, Health, Refusal, Reward
from bmiloop.protocol.reward import RewardSettings

_RESTART = "restart"
_WINS: tuple[Cause, ...] = "bmi", "observation", "movement"
_NL_PER_ML = 1_000_000  # volume is summed in whole nanolitres, so the cap is exact
CAP_KEY_OF = {  # each reason for which a cap refuses, with its key in the protocol
    "count cap": "reward.max_count",
    "volume cap": "reward.max_volume_ml",
    "daily cap": "reward.max_daily_ml",
}


class _Pulse(Struct, frozen=True, gc=False):
    """When the valve last opened, and for how long."""

    onset_ns: int
    pulse_ms: int
    was_won: bool  # in a trial


class Gate:
    """Holds every reward to the protocol's limits, and refuses all while the rig has a fault."""

    def __init__(self, limits: RewardSettings) -> None:
        self._longest_ever_ms = limits.longest_pulse_ms  # A later limit can only be lower.
        self._faulty_parts: set[str] = set()
        self._last: _Pulse | None = None
        self._volume_nl = self._other_nl = 0
        self.count = self.manual_count = 0
        self.last_reward_ns: int | None = None
        self.cap: str | None = None  # the one that a usual reward would pass
        self.overdue_before_ns: int | None = None
        self._nearest_cap: tuple[str, float] | None = None  # found when it is asked for
        self.follow(limits)

    @property
    def volume_ml(self) -> float | None:
        """The volume given so far, or None if the valve has no calibration."""
        return self._as_ml(self._volume_nl)

    @property
    def daily_ml(self) -> float | None:
        """As `volume_ml`, with all else that the subject has had today."""
        return self._as_ml(self._volume_nl + self._other_nl)

    def follow(self, limits: RewardSettings) -> None:
        """Hold to these limits from now on. All that was given still counts."""
        self._limits = limits
        # These are worked out now, and not while a reward waits.
        self._longest_ms = limits.longest_pulse_ms
        self._usual_nl = _to_nl(limits.volume_of_ml(limits.pulse_ms))
        caps_ml = {"volume cap": limits.max_volume_ml, "daily cap": limits.max_daily_ml}
        self._caps_nl = {cap: _to_nl(ml) for cap, ml in caps_ml.items() if ml is not None}
        self._add(0, 0)

    def count_other_fluid(self, volume_ml: float) -> None:
        """Take the day's fluid from outside this session, in place of any earlier figure."""
        self._other_nl = _to_nl(volume_ml)
        self._add(0, 0)

    @property
    def nearest_cap(self) -> tuple[str, float]:
        """The cap of which the largest share has been given, and that share."""
        if self._nearest_cap is None:
            shares = {"count cap": self.count / max(self._limits.max_count, 1)}
            shares |= {cap: self._given_nl(cap) / max(nl, 1) for cap, nl in self._caps_nl.items()}
            self._nearest_cap = max(shares.items(), key=lambda item: item[1])
        return self._nearest_cap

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
        self.last_reward_ns = time_ns
        return Reward(time_ns, self.count, block, cause, pulse_ms, self._as_ml(volume_nl))

    def count_overrun(self, asked_ms: int, high_ms: int) -> float:
        """Count a pulse at the length that it really had. Give the volume that this adds, in ml."""
        extra_nl = self._pulse_nl(high_ms) - self._pulse_nl(asked_ms)
        self._add(0, extra_nl)
        return extra_nl / _NL_PER_ML

    def close_after_restart(self, n_presumed: int) -> None:
        """Count the rewards that may be missing from the log, each as long as a pulse can be."""
        self._add(n_presumed, n_presumed * self._pulse_nl(self._longest_ever_ms))
        # The parts report their health afresh to a new engine, so their old faults are dropped.
        self._faulty_parts = {_RESTART}

    def reopen(self, time_ns: int) -> None:
        """Open after a restart. An unlogged reward may be recent, so one interval is waited out."""
        self._faulty_parts.discard(_RESTART)
        self._last = _Pulse(time_ns, self._longest_ever_ms, was_won=False)

    def _add(self, count: int, volume_nl: int) -> None:
        self.count += count
        self._volume_nl += volume_nl
        self.cap, self._nearest_cap = self._cap_in_the_way(self._limits.pulse_ms), None

    def _given_nl(self, cap: str) -> int:
        """The volume that counts for this cap."""
        return self._volume_nl + (self._other_nl if cap == "daily cap" else 0)

    def _limit_in_the_way(self, time_ns: int, pulse_ms: int) -> str | None:
        if pulse_ms > self._longest_ms:
            return "pulse too long"
        if cap := self._cap_in_the_way(pulse_ms):
            return cap
        return "too soon" if self._is_too_soon(time_ns) else None

    def _cap_in_the_way(self, pulse_ms: int) -> str | None:
        if self.count >= self._limits.max_count:
            return "count cap"
        for cap, cap_nl in self._caps_nl.items():
            if self._given_nl(cap) + self._pulse_nl(pulse_ms) > cap_nl:
                return cap
        return None

    def _is_too_soon(self, time_ns: int) -> bool:
        if self._last is None:
            return False
        # Whatever the least interval is, the valve shuts between two pulses.
        least_ns = self._limits.min_interval_ms * NS_PER_MS
        return self.is_open(time_ns) or time_ns - self._last.onset_ns < least_ns

    def _pulse_nl(self, pulse_ms: int) -> int:
        if pulse_ms == self._limits.pulse_ms:
            return self._usual_nl
        return _to_nl(self._limits.volume_of_ml(pulse_ms))

    def _as_ml(self, volume_nl: int) -> float | None:
        return volume_nl / _NL_PER_ML if self._limits.calibration else None


def _to_nl(volume_ml: float) -> int:
    return round(volume_ml * _NL_PER_ML)
