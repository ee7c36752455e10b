"""A scripted hand that watches the screen."""

import numpy as np

from bmiloop.messages import Phase, Samples, Trial
from support.bench import spikes
from support.reference import MS

ORIGIN = np.zeros(3)


class Hand:
    def __init__(self, bench):
        self.bench = bench
        self.position_mm, self.grip_n = ORIGIN, 2.0
        self.time_ns, self.rows = [], []

    @property
    def phase(self):
        return next((d.name for d in reversed(self.bench.decisions) if isinstance(d, Phase)), None)

    @property
    def target_mm(self):
        direction = self.bench.all(Phase)[-1].direction
        return np.array([1 if direction & bit else -1 for bit in (4, 2, 1)]) * 48.5 / 3**0.5

    def stay(self, ms):
        for _ in range(ms // 10):
            now_ns = self.bench.engine.now_ns
            self.time_ns.append(now_ns)
            self.rows.append([*self.position_mm, self.grip_n])
            sample = Samples("source", "hand", np.array([now_ns]), np.float32(self.rows[-1]))
            self.bench.feed(sample, spikes(now_ns + 10 * MS))

    def stay_until(self, phase):
        for _ in range(2000):
            if self.phase == phase:
                return
            self.stay(10)
        raise AssertionError(f"the {phase} phase never came")

    def move(self, to_mm, ms):
        for position_mm in np.linspace(self.position_mm, to_mm, ms // 10 + 1)[1:]:
            self.position_mm = position_mm
            self.stay(10)

    def reach(self):
        self.stay_until("go")
        self.stay(200)
        self.move(self.target_mm, 500)

    def perform(self, trials=1):
        for _ in range(trials):
            self.reach()
            self.stay_until("interval")
            self.move(ORIGIN, 300)
        return self.bench.all(Trial)
