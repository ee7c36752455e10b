"""The conditioning rule: from a count to a rate, to a cursor, to a trial's end."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from bmiloop.clock import NS_PER_MS
from bmiloop.messages import Side
from bmiloop.protocol import Protocol

Call = Literal["hit", "wrong_target", "timeout"]

_SPAN_HZ = 10  # of the cursor, when the origin is not on the near side of the threshold
_OVERSHOOT = 1.5


def rate_hz(count: float, window_ms: int) -> float:
    # One rounding only, so a rate that equals the threshold on paper equals it here.
    return count * 1000 / window_ms


class Goal(NamedTuple):
    """The rates that count. With two targets this is the upper, and the lower mirrors it."""

    side: Side
    threshold_hz: float
    origin_hz: float
    band_hz: float

    def is_met(self, rate_hz: float) -> bool:
        if self.side == "below":
            return rate_hz <= self.threshold_hz
        if self.side == "band":
            return self.threshold_hz <= rate_hz <= self.threshold_hz + self.band_hz
        return rate_hz >= self.threshold_hz

    @property
    def rewards_silence(self) -> bool:
        return self.is_met(0) or (self.side == "both" and self.is_met(self.mirror(0)))

    def cursor(self, rate_hz: float) -> float:
        """0 at the origin and 1 on the target. It can pass a band, or head for the other target."""
        sign, origin_hz = -1 if self.side == "below" else 1, self.origin_hz
        if sign * (self.threshold_hz - origin_hz) <= 0:
            origin_hz = self.threshold_hz - sign * _SPAN_HZ
        span_hz = self.threshold_hz - origin_hz
        if self.side == "band" and rate_hz > self.threshold_hz + self.band_hz:
            return min((rate_hz - self.band_hz - origin_hz) / span_hz, _OVERSHOOT)
        return max(min((rate_hz - origin_hz) / span_hz, 1.0), -1.0 if self.side == "both" else 0.0)

    def mirror(self, rate_hz: float) -> float:
        return 2 * self.origin_hz - rate_hz


def make_goal(protocol: Protocol, side: Side, threshold_hz: float) -> Goal:
    return Goal(side, threshold_hz, protocol.rule.origin_hz, protocol.rule.band_hz)


class TrialClock:
    """Knows whether a tick falls in the interval after a trial."""

    def __init__(self, iti_ns: int) -> None:
        self._iti_ns = iti_ns
        self._next_trial_ns: int | None = None

    def allows_trial(self, time_ns: int) -> bool:
        return self._next_trial_ns is None or time_ns >= self._next_trial_ns

    def end_trial(self, time_ns: int, timeout_ns: int = 0) -> None:
        self._next_trial_ns = time_ns + self._iti_ns + timeout_ns


class Referee:
    """Says when a trial may begin, and how it ends. A rate of NaN counts for nothing."""

    def __init__(self, protocol: Protocol) -> None:
        rule = protocol.rule
        self._return_to = rule.return_to
        self._hold_ns = rule.hold_ms * NS_PER_MS
        self._limit_ns = rule.limit_ms * NS_PER_MS if rule.limit_ms else None
        self._timeout_ns = rule.timeout_ms * NS_PER_MS
        self._start_ns = self._held_from_ns = 0
        self._holding: Call | None = None
        self._returned = False
        self.downward = False  # whether this trial's target is the lower of two

    def is_ready(self, goal: Goal, rate_hz: float) -> bool:
        """Between trials: whether the cursor has been back near the origin since the last."""
        if self._return_to is None:
            return True
        self._returned |= rate_hz == rate_hz and abs(goal.cursor(rate_hz)) <= self._return_to
        return self._returned

    def begin(self, time_ns: int, downward: bool) -> None:
        self._start_ns, self._holding, self._returned = time_ns, None, False
        self.downward = downward

    def towards_target(self, goal: Goal, rate_hz: float) -> float:
        return goal.mirror(rate_hz) if self.downward else rate_hz

    def judge(self, time_ns: int, goal: Goal, rate_hz: float) -> Call | None:
        rate_hz = self.towards_target(goal, rate_hz)
        reached: Call | None = "hit" if goal.is_met(rate_hz) else None
        if goal.side == "both" and goal.is_met(goal.mirror(rate_hz)):
            reached = "wrong_target"
        if reached != self._holding:
            self._holding, self._held_from_ns = reached, time_ns
        if reached and time_ns - self._held_from_ns >= self._hold_ns:
            return reached
        expired = self._limit_ns is not None and time_ns - self._start_ns >= self._limit_ns
        return "timeout" if expired else None

    def penalty_ns(self, call: Call) -> int:
        return 0 if call == "hit" else self._timeout_ns


def hit_ticks(rates_hz: Iterable[float], goal: Goal, protocol: Protocol) -> list[int]:
    """At which of these consecutive ticks a trial would be won. Two targets take turns."""
    clock, referee, step_ns = TrialClock(protocol.iti_ns), Referee(protocol), protocol.step_ns
    delay_ns = -(-protocol.reward.delay_ms * NS_PER_MS // step_ns) * step_ns
    hits, in_trial, ended_ns = [], False, -1
    for tick, rate in enumerate(rates_hz):
        time_ns = tick * step_ns
        if not in_trial:
            if not (
                time_ns > ended_ns and referee.is_ready(goal, rate) and clock.allows_trial(time_ns)
            ):
                continue
            referee.begin(time_ns, goal.side == "both" and not referee.downward)
        call = referee.judge(time_ns, goal, rate)
        in_trial = call is None
        if call:
            ended_ns = time_ns + delay_ns * (call == "hit")
            clock.end_trial(ended_ns, referee.penalty_ns(call))
            hits += [tick] * (call == "hit")
    return hits
