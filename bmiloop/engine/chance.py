"""Seeded random numbers that are the same on every machine and in every release."""

import random


class Chance:
    """A stream of random numbers for one purpose, so that a draw for one never shifts another.

    Everything is made from `random()`, the one method whose sequence Python promises to keep.
    """

    def __init__(self, seed: int, purpose: str) -> None:
        self._random = random.Random(f"{seed}/{purpose}").random

    def fraction(self) -> float:
        """A number from 0 up to, but not including, 1."""
        return self._random()

    def below(self, limit: int) -> int:
        """A whole number from 0 up to, but not including, the limit."""
        return int(self.fraction() * limit)

    def between(self, low: int, high: int) -> int:
        """A whole number from low to high, both included."""
        return low + self.below(high - low + 1)
