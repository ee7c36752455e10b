"""Each rewarded trial as a point in the population's state space: Figure 2A."""

from dataclasses import dataclass

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.state_space import PIECE_NS, trial_states
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MS
from bmiloop.results.dataset import Dataset
from bmiloop.results.options import Options
from bmiloop.results.states import segments
from bmiloop.results.tables import Block


@dataclass(frozen=True)
class StateSpace:
    """The mean of each trial's GPFA trajectory."""

    blocks: list[Block]  # of each trial
    rewards_ns: Int64s  # of each trial
    states: Float64s  # (trial, 3)
    start_ns: int  # of the recording


def fit_state_space(data: Dataset, options: Options, rng: np.random.Generator) -> StateSpace:
    """Fit GPFA to the rewarded trials that were recorded whole."""
    if not options.gpfa:
        raise NotEnoughData("GPFA was turned off.")
    trains = segments.population(data)
    last_piece = segments.before_reward(PIECE_NS // NS_PER_MS)
    found = [
        (block, (min(trial.start_ns, reward_ns), reward_ns))  # a table may put a reward first
        for block, trials in segments.trials_by_block(data, last_piece).items()
        for trial, (_, reward_ns) in zip(trials, last_piece.spans_ns(trials).tolist(), strict=True)
        if segments.is_recorded(data, trial.start_ns, reward_ns)
    ]
    if not found:
        raise NotEnoughData("no block has enough rewarded trials that were recorded whole.")
    spans_ns = np.array([span for _, span in found])
    states = trial_states(trains, spans_ns, rng)
    return StateSpace([block for block, _ in found], spans_ns[:, 1], states, data.start_ns)
