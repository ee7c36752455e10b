"""The observation block's cursor, placed at random on every tick."""

from bmiloop.engine.chance import Chance
from bmiloop.protocol import Protocol


class RandomCursor:
    def __init__(self, protocol: Protocol, seed: int) -> None:
        self._chance = Chance(seed, "cursor")
        self._hit_probability = 0.0
        if rewards_per_min := protocol.observation.rewards_per_min:
            # After the interval, a trial misses on 1/p - 1 ticks on average.
            missing_ms = max(60_000 / rewards_per_min - protocol.shortest_cycle_ms, 0)
            self._hit_probability = 1 / (1 + missing_ms / protocol.step_ms)

    def place(self) -> float:
        """On the target with the probability that gives the wanted rate, else anywhere short."""
        fraction, miss = self._chance.fraction(), 1 - self._hit_probability
        return 1.0 if fraction >= miss else fraction / miss
