"""A recording with all that readers get wrong: a pause, a tetrode, noise and a last spike."""

from typing import NamedTuple

import numpy as np

RATE_HZ = 40_000  # a tick is 25 microseconds, which every format can hold exactly
NS_PER_TICK = 10**9 // RATE_HZ


class MadeUnit(NamedTuple):
    tetrode: int  # from 1
    number: int  # 0 is unsorted and 255 is noise
    ticks: np.ndarray

    @property
    def kind(self):
        return {0: "unsorted", 255: "noise"}.get(self.number, "sorted")

    @property
    def label(self):
        return {"sorted": "good", "unsorted": "mua", "noise": "noise"}[self.kind]

    @property
    def letter(self):
        """As Plexon names it, which has too few letters for the largest of these recordings."""
        return "Uab"[self.number] if self.number < 3 else f"_{self.number}"

    @property
    def seconds(self):
        return self.ticks / RATE_HZ


class Made(NamedTuple):
    units: list[MadeUnit]
    runs: list[tuple[int, int]]  # the ticks in which the rig recorded

    def merged(self):
        """Every spike's tick and the index of its unit, in order of time."""
        ticks = np.concatenate([unit.ticks for unit in self.units])
        index = np.repeat(np.arange(len(self.units)), [len(unit.ticks) for unit in self.units])
        order = np.argsort(ticks, kind="stable")
        return ticks[order], index[order]

    def on(self, tetrode):
        return self._replace(units=[unit for unit in self.units if unit.tetrode == tetrode])

    def without_noise(self):
        return self._replace(units=[unit for unit in self.units if unit.kind != "noise"])

    @property
    def tetrodes(self):
        return sorted({unit.tetrode for unit in self.units})

    def column(self, name):
        return np.array([getattr(unit, name) for unit in self.units])


def make(n_tetrodes=2, duration_s=30, rate_hz=4):
    """Its pause lasts 2 s, which is too short to show as a silence: a file must mark it."""
    rng = np.random.default_rng(0)
    end, middle = duration_s * RATE_HZ, duration_s // 2 * RATE_HZ
    runs = [(0, middle), (middle + 2 * RATE_HZ, end)]

    def train():
        ticks = np.unique(rng.integers(1, end - 1, rate_hz * duration_s))
        return ticks[(ticks < runs[0][1]) | (ticks >= runs[1][0])]

    units = [
        MadeUnit(tetrode, number, train())
        for tetrode in range(1, n_tetrodes + 1)
        for number in (0, 1, 2, 255)
    ]
    units[1] = units[1]._replace(ticks=np.append(units[1].ticks, end - 1))  # in the very last tick
    return Made(units, runs)
