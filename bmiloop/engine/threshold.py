"""The threshold: fixed, set by the operator, or moved to hold a reward rate."""

from bisect import bisect_left
from collections.abc import Sequence
from functools import cache

from bmiloop.arrays import Int32s
from bmiloop.clock import NS_PER_S, to_ns
from bmiloop.engine.rule import count_rewards, rate_hz
from bmiloop.protocol import Protocol

# Less firing than this says too little about what a threshold would earn.
_LEAST_EVIDENCE_NS = 10 * NS_PER_S


def threshold_for(rates_hz: Sequence[float], rewards: float, protocol: Protocol) -> float:
    """The threshold at which the real rule comes nearest to so many rewards over these ticks."""
    floor_hz = protocol.auto.min_hz
    candidates = sorted({floor_hz, *(rate for rate in rates_hz if rate > floor_hz)})

    @cache
    def shortfall(threshold_hz: float) -> float:
        return rewards - count_rewards(rates_hz, threshold_hz, protocol)

    crossing = bisect_left(candidates, 0.0, key=shortfall)
    return min(candidates[max(crossing - 1, 0) : crossing + 1], key=lambda hz: abs(shortfall(hz)))


class Threshold:
    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol
        setting, auto = protocol.threshold_hz, protocol.auto
        self.hz = auto.start_hz if isinstance(setting, str) else setting
        self.automatic = setting == "auto"
        self.awaits_baseline = isinstance(setting, str)
        self.memory_ticks = to_ns(auto.memory_s) // protocol.step_ns
        self._rewards_per_tick = auto.rewards_per_min * protocol.step_ms / 60_000
        self._every_ticks = to_ns(auto.every_s) // protocol.step_ns
        self._ticks_waited = 0
        self._owed = 0.0

    def fix(self, hz: float) -> None:
        self.hz, self.automatic, self.awaits_baseline = hz, False, False

    def make_automatic(self) -> None:
        self.automatic, self._owed = True, 0.0

    def review_is_due(self, earned: bool) -> bool:
        """Account for one tick of conditioning."""
        if not self.automatic:
            return False
        limit = self._rewards_per_tick * self.memory_ticks / 2
        self._owed = min(max(self._owed + self._rewards_per_tick - earned, -limit), limit)
        self._ticks_waited += 1
        # A review takes about a millisecond, which a reward should not have to wait for.
        return self._ticks_waited >= self._every_ticks and not earned

    def review(self, counts: Int32s) -> bool:
        """Fit the threshold to these recent counts, and say whether there were enough of them.

        Counts are whole, so often no threshold gives the wanted rate. Aiming to repay the rewards
        owed makes it alternate between the two nearest, and the mean comes out right.
        """
        self._ticks_waited = 0
        if len(counts) * self._protocol.step_ns < _LEAST_EVIDENCE_NS:
            return False
        rewards = (self._rewards_per_tick + self._owed / self.memory_ticks) * len(counts)
        rates_hz = [rate_hz(count, self._protocol.window_ms) for count in counts.tolist()]
        self.hz = threshold_for(rates_hz, rewards, self._protocol)
        return True
