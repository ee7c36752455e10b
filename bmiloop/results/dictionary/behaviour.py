"""What the subject did: each trial's outcome, and whether it learned or kept to a strategy."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.dictionary import criteria
from bmiloop.arrays import Bools, Float64s, Int64s
from bmiloop.results.conditioning.verdict import decide
from bmiloop.results.dataset import Dataset
from bmiloop.results.numbers import Detail
from bmiloop.results.tables import Trial

Group = Literal["learning", "stable", "neither"]
_WINDOW_TRIALS = 7


@dataclass(frozen=True)
class Behaviour:
    """Whether the session was one of learning, or of a stable strategy, by the paper's criteria."""

    group: Group
    learning_trial: int | None  # in a learning session, the first learned trial, counted from 1
    strategy: str | None  # that a stable session followed
    # A BMI trial lasts until its reward, so there learning is judged by the target's rate.
    is_conditioning: Detail[bool]
    rewarded: Detail[Bools]  # for each trial
    followed: Detail[dict[str, Bools]]  # which trials agree with each strategy

    @property
    def learned_from(self) -> int | None:
        """The index of the learning trial, counted from 0."""
        return None if self.learning_trial is None else self.learning_trial - 1


@dataclass(frozen=True)
class Performance:
    """The course of the behaviour over trials: Figure 1C."""

    behaviour: Behaviour
    rewards_so_far: Int64s  # after each trial
    window_trials: int
    sliding_shares: dict[str, Float64s]  # of trials that follow each strategy, or are rewarded
    criterion_share: float  # rewarded from the learning trial on, or fitting the strategy; or NaN


def judge_behaviour(data: Dataset, trials: list[Trial]) -> Behaviour:
    """Put the session in a group by its trials, or in a BMI task by its target's rate."""
    rewarded = np.array([trial.reward_ns is not None for trial in trials], bool)
    in_bmi = {trial.block for trial in trials} & {b.label for b in data.blocks if b.kind == "bmi"}
    is_conditioning = bool(in_bmi and data.target)
    if is_conditioning:
        followed = {}
        first = _conditioned_from(data, trials)
    else:
        followed = _strategies(data, trials)
        strategy = criteria.stable_strategy(followed)
        first = criteria.learning_trial(rewarded)
        if strategy or first == 0:
            return Behaviour("stable", None, strategy, False, rewarded, followed)
    if first is None:
        return Behaviour("neither", None, None, is_conditioning, rewarded, followed)
    return Behaviour("learning", first + 1, None, is_conditioning, rewarded, followed)


def measure_performance(behaviour: Behaviour) -> Performance:
    """Follow the rewards and the strategies through the trials."""
    if not (behaviour.rewarded.any() or behaviour.followed or behaviour.is_conditioning):
        raise NotEnoughData(
            "no trial was rewarded. In --trials, the column correct says which were."
        )
    share = np.nan
    if behaviour.learning_trial:
        share = behaviour.rewarded[behaviour.learned_from :].mean()
    elif behaviour.strategy:
        share = behaviour.followed[behaviour.strategy].mean()
    sliding = {
        name: criteria.sliding_share(agrees, _WINDOW_TRIALS)
        for name, agrees in (behaviour.followed or {"rewarded": behaviour.rewarded}).items()
    }
    return Performance(behaviour, np.cumsum(behaviour.rewarded), _WINDOW_TRIALS, sliding, share)


def _conditioned_from(data: Dataset, trials: list[Trial]) -> int | None:
    """Find the first trial of the late stretch that our verdict tests, if the target learned."""
    with suppress(NotEnoughData):
        if (decision := decide(data)).learned:
            since_ns = decision.after.start_ns
            return next((n for n, t in enumerate(trials) if t.start_ns >= since_ns), None)
    return None


def _strategies(data: Dataset, trials: list[Trial]) -> dict[str, Bools]:
    sheet = data.trial_sheet
    if not (sheet and sheet.has("choice") and trials):
        return {}
    row_of = {span: row for row, span in enumerate(sheet.spans_ns())}
    rows = [row_of[trial.span_ns] for trial in trials]
    cues = next((np.array(sheet.text(n))[rows] for n in ("cue", "light") if sheet.has(n)), None)
    followed = criteria.strategies_followed(np.array(sheet.text("choice"))[rows], cues)
    followed.pop("always ", None)  # a blank is no choice
    return followed
