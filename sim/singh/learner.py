"""An agent on a Y-maze that learns which strategy pays, by Thompson sampling."""

from typing import Literal, NamedTuple, get_args

import numpy as np

from bmiloop.arrays import Bools, Float64s, Int64s

Strategy = Literal["left", "right", "cued"]
STRATEGIES: tuple[Strategy, ...] = get_args(Strategy)
LEFT, RIGHT = 0, 1


class Run(NamedTuple):
    """What happened in each of an agent's trials, which are counted from 0.

    The cue and the arm taken are `LEFT` or `RIGHT`. A strategy is an index into `STRATEGIES`.
    """

    cue: Int64s
    strategy: Int64s
    arm: Int64s
    rewarded: Bools

    def beliefs(self) -> tuple[Int64s, Int64s]:
        """Alpha and beta of each strategy's value, as (trial, strategy).

        Row `t` is what the agent believes as trial `t` begins, and one more row ends the run.
        """
        chosen = self.strategy[:, None] == np.arange(len(STRATEGIES))
        won = self.rewarded[:, None]
        prior = np.ones((1, len(STRATEGIES)), np.int64)
        alpha = np.vstack((prior, chosen & won)).cumsum(axis=0)
        beta = np.vstack((prior, chosen & ~won)).cumsum(axis=0)
        return alpha, beta

    def mean_changes(self) -> Float64s:
        """How far each trial moves the mean of the one distribution that it updates."""
        alpha, beta = self.beliefs()
        changes: Float64s = np.abs(np.diff(alpha / (alpha + beta), axis=0)).sum(axis=1)
        return changes


def learn(rule: Strategy, n_trials: int, mistake_rate: float, rng: np.random.Generator) -> Run:
    """Run one agent on a maze in which the strategy `rule` is rewarded.

    On each trial it draws a value from its belief about each strategy, and follows the highest.
    """
    cue = rng.integers(2, size=n_trials)
    mistaken = rng.random(n_trials) < mistake_rate
    arm_of = np.column_stack((np.full(n_trials, LEFT), np.full(n_trials, RIGHT), cue))
    correct = arm_of[:, STRATEGIES.index(rule)]
    strategy, arm = np.empty_like(cue), np.empty_like(cue)
    alpha, beta = np.ones((2, len(STRATEGIES)))
    for trial in range(n_trials):
        chosen = rng.beta(alpha, beta).argmax()
        strategy[trial] = chosen
        arm[trial] = arm_of[trial, chosen]
        if mistaken[trial]:
            arm[trial] = LEFT if arm[trial] == RIGHT else RIGHT
        # The intended strategy takes the credit or the blame, even for a mistake.
        if arm[trial] == correct[trial]:
            alpha[chosen] += 1
        else:
            beta[chosen] += 1
    return Run(cue, strategy, arm, arm == correct)
