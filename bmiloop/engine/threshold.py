"""The threshold: fixed, set by the operator, or moved to hold a rate of success."""

from bisect import bisect_left
from collections.abc import Sequence
from functools import cache
from statistics import median

from bmiloop.clock import NS_PER_S, to_ns
from bmiloop.engine.rule import hit_ticks, make_goal, rate_hz
from bmiloop.messages import Side
from bmiloop.protocol import Protocol

# Less firing than this says too little about what a threshold would earn.
_LEAST_EVIDENCE_NS = 10 * NS_PER_S


def candidate_thresholds(rates_hz: Sequence[float], side: Side, protocol: Protocol) -> list[float]:
    """Each threshold that would decide differently, from the easiest to the hardest."""
    rule, seen_hz = protocol.rule, [rate for rate in rates_hz if rate == rate]
    usual_hz = median(seen_hz or [0.0])
    if side == "below":
        return sorted({usual_hz, *(rate for rate in seen_hz if rate < usual_hz)}, reverse=True)
    floor_hz = protocol.auto.min_hz
    if side == "both":
        floor_hz += rule.origin_hz
        seen_hz = [rule.origin_hz + abs(rate - rule.origin_hz) for rate in seen_hz]
    elif side == "band" or rule.return_to is not None:
        floor_hz = max(floor_hz, usual_hz)  # below that, these get harder again
    return sorted({floor_hz, *(rate for rate in seen_hz if rate > floor_hz)})


def threshold_for(rates_hz: Sequence[float], hits: float, side: Side, protocol: Protocol) -> float:
    """The threshold at which the real rule comes nearest to so many hits over these ticks."""
    candidates = candidate_thresholds(rates_hz, side, protocol)

    @cache
    def shortfall(threshold_hz: float) -> float:
        return hits - len(hit_ticks(rates_hz, make_goal(protocol, side, threshold_hz), protocol))

    crossing = bisect_left(candidates, 0.0, key=shortfall)
    return min(candidates[max(crossing - 1, 0) : crossing + 1], key=lambda hz: abs(shortfall(hz)))


class Threshold:
    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol
        setting, auto = protocol.threshold_hz, protocol.auto
        hz = (
            protocol.start_threshold_hz(protocol.rule.side) if isinstance(setting, str) else setting
        )
        self.goal = make_goal(protocol, protocol.rule.side, hz)
        self.automatic = setting == "auto"
        self.awaits_baseline = self._from_baseline = isinstance(setting, str)
        self.memory_ticks = to_ns(auto.memory_s) // protocol.step_ns
        self._hits_per_tick = auto.rewards_per_min * protocol.step_ms / 60_000
        self._every_ticks = to_ns(auto.every_s) // protocol.step_ns
        self._ticks_waited = 0
        self._owed = 0.0

    @property
    def hz(self) -> float:
        return self.goal.threshold_hz

    def fix(self, hz: float) -> None:
        self.goal = self.goal._replace(threshold_hz=hz)
        self.automatic = self.awaits_baseline = self._from_baseline = False

    def make_automatic(self) -> None:
        self.automatic, self._owed = True, 0.0

    def reverse(self) -> None:
        """Reward the other side. A fixed threshold is mirrored, and any other is fitted anew."""
        side: Side = "above" if self.goal.side == "below" else "below"
        hz = self.goal.mirror(self.hz)
        # The mirror of an operator's threshold may be one that every rate meets.
        if unfit := bool(self._protocol.threshold_needs(hz, side)):
            hz = self._protocol.start_threshold_hz(side)
        self.goal, self._owed = make_goal(self._protocol, side, hz), 0.0
        self.awaits_baseline = self.automatic or self._from_baseline or unfit

    def review_is_due(self, earned: bool) -> bool:
        """Account for one tick of conditioning."""
        if not self.automatic:
            return False
        limit = self._hits_per_tick * self.memory_ticks / 2
        self._owed = min(max(self._owed + self._hits_per_tick - earned, -limit), limit)
        self._ticks_waited += 1
        # A review takes some milliseconds, which a reward should not have to wait for.
        return self._ticks_waited >= self._every_ticks and not earned

    def review(self, counts: Sequence[int]) -> bool:
        """Fit the threshold to these recent counts, and say whether there were enough of them.

        Counts are whole, so often no threshold gives the wanted rate. Aiming to repay the hits
        owed makes it alternate between the two nearest, and the mean comes out right.
        """
        self._ticks_waited = 0
        if len(counts) * self._protocol.step_ns < _LEAST_EVIDENCE_NS:
            return False
        hits = (self._hits_per_tick + self._owed / self.memory_ticks) * len(counts)
        rates_hz = [rate_hz(count, self._protocol.window_ms) for count in counts]
        hz = threshold_for(rates_hz, hits, self.goal.side, self._protocol)
        self.goal = self.goal._replace(threshold_hz=hz)
        return True
