"""The threshold: fixed, set by the operator, or moved to hold a rate of hits."""

from math import inf
from typing import Literal, NamedTuple

from bmiloop.clock import to_ns
from bmiloop.engine.rule import make_goal
from bmiloop.messages import Side
from bmiloop.protocol import Protocol

_MOST_WRITTEN_OFF = 3  # hits, before the threshold is said to miss its rate


class Aim(NamedTuple):
    """The hits that a fit should come near, and the range that it should keep to if it can."""

    hits_per_tick: float
    least_per_tick: float = 0
    most_per_tick: float = inf

    def miss(self, hits_per_tick: float) -> tuple[bool, float]:
        """How badly this rate serves, for sorting."""
        is_in_range = self.least_per_tick <= hits_per_tick <= self.most_per_tick
        return not is_in_range, abs(hits_per_tick - self.hits_per_tick)


def other_side(side: Side) -> Side:
    """The side that counts in a reversal."""
    return "above" if side == "below" else "below"


class Threshold:
    """The goal that is in force, and the account that an automatic threshold keeps."""

    def __init__(self, protocol: Protocol, least_debt: float = 0) -> None:
        setting, side = protocol.threshold_hz, protocol.rule.side
        hz = protocol.start_threshold_hz(side) if isinstance(setting, str) else setting
        self.goal = make_goal(protocol, side, hz)
        self.automatic = setting == "auto"
        self.awaits_baseline = self._from_baseline = isinstance(setting, str)
        self._least_debt = least_debt
        self._ticks_since_refit = 0
        self._hits_per_tick = 0.0
        self._hits_owed = 0.0  # negative if there have been too many
        self._written_off = 0.0  # beyond the bound on that debt, since the account was last even
        self.follow(protocol)

    def follow(self, protocol: Protocol) -> None:
        """Take changed settings. Nothing is owed under a new wanted rate."""
        auto, self._protocol = protocol.auto, protocol
        self.move(self.hz)  # for the band's width
        self.memory_ticks = to_ns(auto.memory_s) // protocol.step_ns
        self._refit_every_ticks = to_ns(auto.every_s) // protocol.step_ns
        hits_per_tick = auto.rewards_per_min * protocol.step_ms / 60_000
        if hits_per_tick != self._hits_per_tick:
            self._hits_per_tick, self._hits_owed, self._written_off = hits_per_tick, 0.0, 0.0
        # The debt is bounded, so that a long dry spell is not repaid with a flood.
        self._most_owed = max(hits_per_tick * self.memory_ticks / 2, self._least_debt)

    @property
    def hz(self) -> float:
        return self.goal.threshold_hz

    @property
    def miss(self) -> Literal["fewer", "more"] | None:
        """What the target earns, if an automatic threshold is failing to hold its rate."""
        if not self.automatic or abs(self._written_off) < _MOST_WRITTEN_OFF:
            return None
        return "fewer" if self._written_off > 0 else "more"

    def move(self, hz: float) -> None:
        """Take a new value on the same side."""
        self.goal = make_goal(self._protocol, self.goal.side, hz)

    def fix(self, hz: float) -> None:
        """Take the operator's value, and keep it."""
        self.move(hz)
        self.automatic = self.awaits_baseline = self._from_baseline = False

    def make_automatic(self) -> None:
        """Move from now on, with nothing owed from before."""
        self.automatic = True
        self._hits_owed = self._written_off = 0.0

    def take_from_baseline(self) -> None:
        """Fit it once more to the baseline, and keep that value."""
        self.automatic = False
        self.awaits_baseline = self._from_baseline = True

    def begin_anew(self) -> None:
        """After a change of target or side: owe nothing, and fit again unless it is fixed."""
        self._hits_owed = self._written_off = 0.0
        self.awaits_baseline = self.automatic or self._from_baseline

    def reverse(self) -> None:
        """Reward the other side. A fixed threshold is mirrored, and any other is fitted anew."""
        side, hz = other_side(self.goal.side), self.goal.mirror(self.hz)
        # The mirror of an operator's threshold may be one that every rate meets.
        out_of_range = self._protocol.threshold_needs(hz, side) is not None
        if out_of_range:
            hz = self._protocol.start_threshold_hz(side)
        self.goal = make_goal(self._protocol, side, hz)
        self.begin_anew()
        self.awaits_baseline = self.awaits_baseline or out_of_range

    def count_tick(self, hit: bool) -> bool:
        """Account for a tick of an automatic threshold, and say whether to fit it anew."""
        self.add_to_account(hit)
        self._ticks_since_refit += 1
        # A fit takes time, so it does not begin on a tick that has a reward to give.
        return self._ticks_since_refit >= self._refit_every_ticks and not hit

    def add_to_account(self, hit: bool) -> None:
        """Owe one tick's share of the wanted hits, less the hit that it had."""
        owed = self._hits_owed + self._hits_per_tick
        if hit:
            owed -= 1
        self._hits_owed = min(max(owed, -self._most_owed), self._most_owed)
        if owed * self._written_off < 0:
            self._written_off = 0.0
        self._written_off += owed - self._hits_owed

    def begin_fit(self) -> Aim:
        """Restart the wait for the next fit, and say what it should aim at.

        Counts are whole, so often no threshold gives the wanted rate. Aiming to repay the hits
        owed makes it alternate between the two nearest, and the mean comes out right.
        """
        self._ticks_since_refit = 0
        asked, owed = self._hits_per_tick, self._hits_owed
        aim = Aim(asked + owed / self.memory_ticks)
        # With a large debt, it must take the one that repays, even if the other is much nearer.
        if abs(owed) <= self._most_owed / 2:
            return aim
        return aim._replace(least_per_tick=asked) if owed > 0 else aim._replace(most_per_tick=asked)
