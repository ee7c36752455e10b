"""Seeded random numbers that are the same on every machine and in every release."""

import random
from itertools import tee
from typing import Self


class Chance:
    """One stream for each purpose, so that a draw for one never shifts another.

    Everything is made from `random()`, the one method whose sequence Python promises to keep.
    """

    def __init__(self, seed: int, purpose: str) -> None:
        self._fractions = iter(random.Random(f"{seed}/{purpose}").random, None)

    def __deepcopy__(self, memo: object) -> Self:
        """Both go on with the same numbers, at far less than the cost of copying the generator."""
        twin = object.__new__(type(self))
        self._fractions, twin._fractions = tee(self._fractions)
        return twin

    def fraction(self) -> float:
        return next(self._fractions)

    def below(self, limit: int) -> int:
        return int(self.fraction() * limit)

    def between(self, low: int, high: int) -> int:
        return low + self.below(high - low + 1)
