"""The conditioning rule: which rates count, where they put the cursor, and for how long."""

from math import isnan

from msgspec import Struct

from bmiloop.clock import NS_PER_MS
from bmiloop.engine.transitions import CursorAction
from bmiloop.messages import Side
from bmiloop.protocol import Protocol
from bmiloop.protocol.conditions import RuleSettings

_FALLBACK_SPAN_HZ = 10  # from origin to target, when `origin_hz` itself meets the threshold
_FARTHEST_OVERSHOOT = 1.5  # of the cursor, when the rate passes beyond a band


class Goal(Struct, frozen=True, gc=False):
    """The rates that count. With two targets this is the upper, and the lower mirrors it."""

    side: Side
    threshold_hz: float
    origin_hz: float
    band_hz: float

    @property
    def rewards_silence(self) -> bool:
        """Whether a window with no spikes at all would count."""
        return self.is_met(0) or (self.side == "both" and self.is_met(self.mirror(0)))

    def is_met(self, rate_hz: float) -> bool:
        """Whether this rate counts. NaN never does."""
        if self.side == "below":
            return rate_hz <= self.threshold_hz
        if self.side == "band":
            return self.threshold_hz <= rate_hz <= self.threshold_hz + self.band_hz
        return rate_hz >= self.threshold_hz

    def cursor(self, rate_hz: float) -> float:
        """0 at the origin and 1 on the target. It is above 1 beyond a band, and -1 on the other."""
        sign = -1 if self.side == "below" else 1
        origin_hz = self.origin_hz
        if sign * (self.threshold_hz - origin_hz) <= 0:
            origin_hz = self.threshold_hz - sign * _FALLBACK_SPAN_HZ
        span_hz = self.threshold_hz - origin_hz
        if self.side == "band" and rate_hz > self.threshold_hz + self.band_hz:
            return min((rate_hz - self.band_hz - origin_hz) / span_hz, _FARTHEST_OVERSHOOT)
        lowest, cursor = -1.0 if self.side == "both" else 0.0, (rate_hz - origin_hz) / span_hz
        if cursor > 1:
            return 1.0
        return lowest if cursor < lowest else cursor

    def mirror(self, rate_hz: float) -> float:
        """The rate that is as far from the origin, on its other side."""
        return 2 * self.origin_hz - rate_hz


def make_goal(protocol: Protocol, side: Side, threshold_hz: float) -> Goal:
    """The protocol's goal, with this side and threshold."""
    return Goal(side, threshold_hz, protocol.rule.origin_hz, protocol.rule.band_hz)


class CursorTracker:
    """Follows the rate through a BMI trial: its return to the origin, its hold and its limit."""

    def __init__(self, rule: RuleSettings) -> None:
        self.use(rule)
        self._start_ns = self._held_from_ns = 0
        self._holding: CursorAction | None = None
        self._has_returned = False
        self._downward = False

    def use(self, rule: RuleSettings) -> None:
        """Judge by this rule from now on, in a trial that is under way too."""
        self._return_to = rule.return_to
        self._hold_ns = rule.hold_ms * NS_PER_MS
        self._limit_ns = rule.limit_ms * NS_PER_MS if rule.limit_ms else None

    def has_returned(self, goal: Goal, rate_hz: float) -> bool:
        """Between trials: whether the cursor has been back near the origin since the last one."""
        if self._return_to is None:
            return True
        if not isnan(rate_hz) and abs(goal.cursor(rate_hz)) <= self._return_to:
            self._has_returned = True
        return self._has_returned

    def begin(self, time_ns: int, downward: bool) -> None:
        """Start a trial. It is `downward` if its target is the lower of two."""
        self._start_ns = time_ns
        self._holding = None
        self._has_returned = False
        self._downward = downward

    def cursor(self, goal: Goal, rate_hz: float) -> float:
        """How far this rate takes the cursor towards this trial's target."""
        return goal.cursor(goal.mirror(rate_hz) if self._downward else rate_hz)

    def follow(self, time_ns: int, goal: Goal, rate_hz: float) -> CursorAction | None:
        """Take one tick of the trial, and say what settles it, if anything does."""
        if self._downward:
            rate_hz = goal.mirror(rate_hz)
        reached: CursorAction | None = None
        if goal.side == "both" and goal.is_met(goal.mirror(rate_hz)):
            reached = "wrong_target"
        elif goal.is_met(rate_hz):
            reached = "hit"
        if reached != self._holding:
            self._holding, self._held_from_ns = reached, time_ns
        if reached and time_ns - self._held_from_ns >= self._hold_ns:
            return reached
        if self._limit_ns is not None and time_ns - self._start_ns >= self._limit_ns:
            return "timeout"
        return None
