"""The volitional drive: smoothed square episodes with random pauses between them."""

import numpy as np

from bmiloop.arrays import Float32s
from bmiloop.protocol.sim import SimSettings

_EPISODES_AT_ONCE = 16


class VolitionalDrive:
    """The paper's input nu(t), which stands for the animal's attempts to earn a reward."""

    def __init__(self, sim: SimSettings, rng: np.random.Generator) -> None:
        self._sim = sim
        self._rng = rng
        reach = int(4 * sim.drive_smoothing_ms)
        bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sim.drive_smoothing_ms) ** 2)
        self._episode = np.convolve(np.full(sim.drive_ms, sim.drive), bell / bell.sum())
        self._ahead: Float32s = np.zeros(0, np.float32)  # the drive that is planned, by the ms
        # Only this much of `_ahead` is final. The next episode's rise may overlap what follows.
        self._settled_ms = 0

    def take(self, n_ms: int) -> Float32s:
        """The drive in each of the next milliseconds."""
        while self._settled_ms < n_ms:
            self._plan_episodes()
        drive, self._ahead = self._ahead[:n_ms], self._ahead[n_ms:]
        self._settled_ms -= n_ms
        return drive

    def _plan_episodes(self) -> None:
        sim = self._sim
        pauses_ms = self._rng.integers(sim.pause_min_ms, sim.pause_max_ms + 1, _EPISODES_AT_ONCE)
        starts_ms = self._settled_ms + np.cumsum(pauses_ms + sim.drive_ms) - sim.drive_ms
        self._settled_ms = int(starts_ms[-1]) + sim.drive_ms
        self._ahead = np.pad(
            self._ahead, (0, starts_ms[-1] + len(self._episode) - len(self._ahead))
        )
        for start_ms in starts_ms:
            self._ahead[start_ms : start_ms + len(self._episode)] += self._episode
