"""How much the hand moved around rewards, by its accelerometer."""

from dataclasses import dataclass

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.jerk import jerk_around
from bmiloop.arrays import Float64s
from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.messages import ACCELERATION
from bmiloop.results.conditioning.blocks import SEGMENT_NS
from bmiloop.results.conditioning.reward_groups import group_rewards
from bmiloop.results.dataset import Dataset

_OFFSETS_NS = np.arange(-2000, 1001, 10) * NS_PER_MS


@dataclass(frozen=True)
class Jerk:
    """The size of the accelerometer's derivative around the rewards of one or more blocks."""

    kind: str  # of block
    is_drawn: bool
    n_rewards: int
    times_s: Float64s  # from the reward
    mean_g_per_s: Float64s
    sem_g_per_s: Float64s
    before_reward_g_per_s: float  # the mean over the last 800 ms


def measure_jerk(data: Dataset) -> dict[str, Jerk]:
    """Measure how much the hand moved around rewards, by block and by kind of block."""
    signal = data.require_session().signals.get(ACCELERATION)
    if signal is None or len(signal.time_ns) < 2:
        raise NotEnoughData("the session has no accelerometer.")
    before_reward = (_OFFSETS_NS >= -SEGMENT_NS) & (_OFFSETS_NS < 0)
    found: dict[str, Jerk] = {}
    for name, group in group_rewards(data).items():
        jerk = jerk_around(*signal, group.rewards_ns, _OFFSETS_NS)
        jerk = jerk[~np.isnan(jerk).any(axis=1)]
        if n := len(jerk):
            mean = jerk.mean(axis=0)
            sem = jerk.std(axis=0) / np.sqrt(max(n - 1, 1))
            times_s, level = _OFFSETS_NS / NS_PER_S, mean[before_reward].mean()
            found[name] = Jerk(group.kind, group.is_drawn, n, times_s, mean, sem, level)
    if not found:
        raise NotEnoughData("no reward has accelerometer samples around it.")
    return found
