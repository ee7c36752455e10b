"""Seeded random numbers that are the same on every machine and in every release."""

import random


class Chance:
    """One stream for each purpose, so that a draw for one never shifts another.

    Everything is made from `random()`, the one method whose sequence Python promises to keep.
    """

    def __init__(self, seed: int, purpose: str) -> None:
        self.fraction = random.Random(f"{seed}/{purpose}").random

    def below(self, limit: int) -> int:
        return int(self.fraction() * limit)

    def between(self, low: int, high: int) -> int:
        return low + self.below(high - low + 1)
