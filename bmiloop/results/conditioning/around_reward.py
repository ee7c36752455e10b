"""The firing of the target around its rewards."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bmiloop.analysis.counts import align, count_between
from bmiloop.analysis.exposure import mean_rates
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.results.conditioning.reward_groups import group_rewards
from bmiloop.results.dataset import Dataset

_OFFSETS_NS = np.arange(-2000, 1001, 50) * NS_PER_MS
_MOST_ROWS = 400  # of a raster
_MOST_UNITS = 4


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


def align_to_rewards(data: Dataset) -> AroundReward:
    """Make a histogram for each block and kind. Several units are shown in BMI blocks only."""
    if not (groups := group_rewards(data)):
        raise data.lacks_trials("no trial was rewarded.")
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
