"""The paper's own simulation: observation, then rewards whenever the target's rate is up."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bmiloop.arrays import Int32s
from bmiloop.errors import InputError
from bmiloop.protocol.sim import SimSettings

from ..cortex.network import Network
from ..cortex.volition import VolitionalDrive

BIN_MS = 50
LEAST_HZ = 0.1  # a cell that fires less in observation is neither a target nor analysed
_SMOOTHING_MS = 400
_INTERVAL_MS = 1500


class Experiment(NamedTuple):
    """The record of one simulated session.

    Rates are (bin, excitatory cell). They are in half precision, and 40 minutes still take 460 MB.
    """

    observation_hz: np.ndarray[Any, Any]
    bmi_hz: np.ndarray[Any, Any]
    target: int
    rewards_ms: list[int]  # from the start of the BMI block


class RewardRule:
    """A reward is due when the target's smoothed rate is above its running mean."""

    def __init__(self, rate_hz: float) -> None:
        self._smoothed_hz = rate_hz
        self._now_ms = 0
        self.rewards_ms: list[int] = []

    @property
    def steps_until_next_chance(self) -> int:
        """How many steps of 1 ms the network may run before a reward could be due."""
        if not self.rewards_ms:
            return 1
        return max(self.rewards_ms[-1] + _INTERVAL_MS - self._now_ms, 1)

    def advance(self, rates_hz: list[float], mean_hz: float) -> bool:
        """Take the target's rate in each step just run, and tell whether a reward is due now."""
        allowed = len(rates_hz) == self.steps_until_next_chance
        for rate_hz in rates_hz:
            self._smoothed_hz += (rate_hz - self._smoothed_hz) / _SMOOTHING_MS
        self._now_ms += len(rates_hz)
        due = allowed and self._smoothed_hz > mean_hz
        if due:
            self.rewards_ms.append(self._now_ms)
        return due


def run_experiment(
    sim: SimSettings,
    seed: int,
    observation_s: float,
    bmi_s: float,
    on_progress: Callable[[float], None] = lambda fraction: None,
) -> Experiment:
    """Run observation, draw a target from the cells that fired, and then reward its activity."""
    wiring, episodes, choice = np.random.default_rng(seed).spawn(3)
    network, volition = Network(sim, wiring), VolitionalDrive(sim, episodes)
    network.settle(2000)

    def run(n_ms: int, watched: Int32s) -> list[float]:
        rates_hz: list[float] = network.run(volition.take(n_ms)[:, None], watched).ravel().tolist()
        return rates_hz

    n_before, n_after = (round(seconds * 1000 / BIN_MS) for seconds in (observation_s, bmi_s))
    rates_hz = np.empty((n_before + n_after, sim.n_e), np.float16)
    for row in range(n_before):
        run(BIN_MS, np.empty(0, np.int32))
        rates_hz[row] = network.take_mean_rates()
        on_progress(row / len(rates_hz))

    firing = np.flatnonzero(rates_hz[:n_before].mean(axis=0, dtype=np.float32) > LEAST_HZ)
    if len(firing) < 3:
        raise InputError("The network is silent with these settings. Raise sim.i_e.")
    target = choice.choice(firing, 1).astype(np.int32)
    rule = RewardRule(float(network.mean_hz[target[0]]))
    for row in range(n_before, len(rates_hz)):
        left_ms = BIN_MS
        while left_ms:
            target_hz = run(min(left_ms, rule.steps_until_next_chance), target)
            left_ms -= len(target_hz)
            if rule.advance(target_hz, network.mean_hz[target[0]]):
                network.reward()
        rates_hz[row] = network.take_mean_rates()
        on_progress(row / len(rates_hz))
    return Experiment(rates_hz[:n_before], rates_hz[n_before:], int(target[0]), rule.rewards_ms)
