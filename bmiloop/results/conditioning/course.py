"""The rates, the threshold and the rewards through the session."""

from dataclasses import dataclass

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MIN, NS_PER_S
from bmiloop.results.conditioning.target import require_target, target_rates
from bmiloop.results.dataset import Dataset
from bmiloop.results.tables import Block


@dataclass(frozen=True)
class Course:
    """The rates, the rewards and the threshold from the start of the session to its end."""

    target: str
    blocks: list[Block]
    bin_s: int
    edges_ns: Int64s  # the first is the start of the recording
    target_hz: Float64s  # between the edges
    others_hz: Float64s | None  # the mean of the other units, if there are any
    reward_edges_ns: Int64s  # wider, since rewards are few
    rewards_per_min: Float64s
    # Each tick's time and threshold in Hz, which is NaN outside BMI blocks. Only a session has it.
    thresholds: tuple[Int64s, Float64s] | None


def follow_session(data: Dataset) -> Course:
    """Bin the session into about 120 bins of at least 5 s."""
    name = require_target(data)
    bin_s = max((data.stop_ns - data.start_ns) // NS_PER_S // 120, 5)
    edges_ns = np.arange(data.start_ns, data.stop_ns, bin_s * NS_PER_S)
    if len(edges_ns) < 3:
        raise NotEnoughData("the recording is shorter than 10 s.")
    others = [data.trains[other] for other in data.others]
    if data.session:
        rewards_ns = data.session.rewards["time_ns"]
        ticks = data.session.ticks
        in_bmi = np.isin(ticks["block"], [b.label for b in data.blocks if b.kind == "bmi"])
        thresholds = ticks["time_ns"], np.where(in_bmi, ticks["threshold_hz"], np.nan)
    else:
        rewards_ns = np.sort([t.reward_ns for t in data.trials if t.reward_ns is not None])
        thresholds = None
    wide_ns = edges_ns[:: max(30 // bin_s, 1)] if len(edges_ns) > 12 else edges_ns
    n_rewards = np.diff(np.searchsorted(rewards_ns, wide_ns))
    return Course(
        target=name,
        blocks=data.blocks,
        bin_s=bin_s,
        edges_ns=edges_ns,
        target_hz=target_rates(data, edges_ns),
        others_hz=data.mean_rates(others, edges_ns).mean(axis=1) if others else None,
        reward_edges_ns=wide_ns,
        rewards_per_min=n_rewards * NS_PER_MIN / np.diff(wide_ns),
        thresholds=thresholds,
    )
