"""The threshold: fixed, set by the operator, or moved to hold a rate of hits."""

from bmiloop.clock import to_ns
from bmiloop.engine.rule import make_goal
from bmiloop.messages import Side
from bmiloop.protocol import Protocol


def other_side(side: Side) -> Side:
    """The side that counts in a reversal."""
    return "above" if side == "below" else "below"


class Threshold:
    """The goal that is in force, and the account that an automatic threshold keeps."""

    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol
        setting, auto, side = protocol.threshold_hz, protocol.auto, protocol.rule.side
        hz = protocol.start_threshold_hz(side) if isinstance(setting, str) else setting
        self.goal = make_goal(protocol, side, hz)
        self.automatic = setting == "auto"
        self.awaits_baseline = self._from_baseline = isinstance(setting, str)
        self.memory_ticks = to_ns(auto.memory_s) // protocol.step_ns
        self._hits_per_tick = auto.rewards_per_min * protocol.step_ms / 60_000
        self._refit_every_ticks = to_ns(auto.every_s) // protocol.step_ns
        self._ticks_since_refit = 0
        self._hits_owed = 0.0

    @property
    def hz(self) -> float:
        return self.goal.threshold_hz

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
        self._hits_owed = 0.0

    def reverse(self) -> None:
        """Reward the other side. A fixed threshold is mirrored, and any other is fitted anew."""
        side, hz = other_side(self.goal.side), self.goal.mirror(self.hz)
        # The mirror of an operator's threshold may be one that every rate meets.
        out_of_range = self._protocol.threshold_needs(hz, side) is not None
        if out_of_range:
            hz = self._protocol.start_threshold_hz(side)
        self.goal = make_goal(self._protocol, side, hz)
        self._hits_owed = 0.0
        self.awaits_baseline = self.automatic or self._from_baseline or out_of_range

    def count_tick(self, hit: bool) -> bool:
        """Account for one tick of conditioning, and say whether it is time to fit anew."""
        if not self.automatic:
            return False
        owed = self._hits_owed + self._hits_per_tick
        if hit:
            owed -= 1
        # The debt is bounded, so that a long dry spell is not repaid with a flood.
        limit = self._hits_per_tick * self.memory_ticks / 2
        self._hits_owed = min(max(owed, -limit), limit)
        self._ticks_since_refit += 1
        # A fit takes some milliseconds, so it is kept away from a tick that has a reward to give.
        return self._ticks_since_refit >= self._refit_every_ticks and not hit

    def begin_fit(self, n_ticks: int) -> float:
        """Restart the wait for the next fit, and give the hits wanted over so many past ticks.

        Counts are whole, so often no threshold gives the wanted rate. Aiming to repay the hits
        owed makes it alternate between the two nearest, and the mean comes out right.
        """
        self._ticks_since_refit = 0
        return (self._hits_per_tick + self._hits_owed / self.memory_ticks) * n_ticks
