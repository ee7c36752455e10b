"""The target through the session, and around its rewards."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.counts import align, count_between
from bmiloop.analysis.exposure import mean_rates
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MIN, NS_PER_MS, NS_PER_S
from bmiloop.results.conditioning.blocks import require_target, target_rates
from bmiloop.results.conditioning.reward_groups import group_rewards
from bmiloop.results.dataset import Dataset
from bmiloop.results.tables import GIVE_TRIALS, Block

_OFFSETS_NS = np.arange(-2000, 1001, 50) * NS_PER_MS
_MOST_ROWS = 400  # of a raster
_MOST_UNITS = 4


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


@dataclass(frozen=True)
class RewardHistogram:
    """One unit's firing around the rewards of one block, or of several of one kind."""

    unit: str
    is_subtracted: bool  # from the target's rate
    group: str  # the name of the block or the blocks
    kind: str  # of block, or "all trials"
    is_drawn: bool
    n_rewards: int
    rate_hz: Float64s  # between the offsets; NaN where little was recorded
    raster_ns: list[Int64s]  # the spikes' times from each of the last rewards


@dataclass(frozen=True)
class AroundReward:
    """The peri-reward histograms of the target's units, or failing a target of the busiest."""

    offsets_ns: Int64s  # the edges of the bins, from the reward
    histograms: list[RewardHistogram]

    @property
    def edges_s(self) -> Float64s:
        return self.offsets_ns / NS_PER_S

    @property
    def rates_hz(self) -> dict[str, Float64s]:
        """The histograms, under their names in results.json."""
        return {f"{each.unit} {each.group}": each.rate_hz for each in self.histograms}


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


def align_to_rewards(data: Dataset) -> AroundReward:
    """Make a histogram for each block and kind. Several units are shown in BMI blocks only."""
    if not (groups := group_rewards(data)):
        raise data.lacks("no trial was rewarded.", GIVE_TRIALS)
    busiest = sorted(data.trains, key=lambda name: -len(data.trains[name]))
    names = (list(data.members) or busiest)[:_MOST_UNITS]
    if len(names) > 1 and "bmi" in groups:
        groups = {key: group for key, group in groups.items() if group.kind == "bmi"}
    missing = _unrecorded(data)
    histograms = []
    for name in names:
        train = data.trains[name]
        for key, group in groups.items():
            times_ns = group.rewards_ns
            edges_ns = np.array(times_ns)[:, None] + _OFFSETS_NS
            histograms.append(
                RewardHistogram(
                    unit=name,
                    is_subtracted=data.members.get(name, 1) < 0,
                    group=key,
                    kind=group.kind,
                    is_drawn=group.is_drawn,
                    n_rewards=len(times_ns),
                    rate_hz=mean_rates([train], edges_ns, missing).ravel(),
                    raster_ns=align(train, times_ns[-_MOST_ROWS:], _OFFSETS_NS[0], _OFFSETS_NS[-1]),
                )
            )
    return AroundReward(_OFFSETS_NS, histograms)


def _unrecorded(data: Dataset) -> list[tuple[int, int]]:
    """List the stretches in which a lack of spikes does not mean a rate of zero.

    Some rigs keep spikes only during trials. We take that to be so if no unit fires between any.
    """
    beyond_ns = 10 * NS_PER_S
    outside = [(data.start_ns - beyond_ns, data.start_ns), (data.stop_ns, data.stop_ns + beyond_ns)]
    between = [(a.stop_ns + NS_PER_MS, b.start_ns) for a, b in pairwise(data.trials)]
    between = [(start_ns, stop_ns) for start_ns, stop_ns in between if stop_ns > start_ns]
    if between and not data.session:
        n_spikes = count_between(list(data.trains.values()), *np.transpose(between))
        if not n_spikes.any():
            return [*data.missing, *outside, *between]
    return [*data.missing, *outside]
