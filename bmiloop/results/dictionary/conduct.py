"""What the subject did: each trial's outcome, whether it learned, and where it was."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.dictionary import criteria
from bmiloop.arrays import Bools, Float64s, Int64s
from bmiloop.errors import InputError
from bmiloop.results.conditioning.verdict import decide
from bmiloop.results.dataset import Dataset
from bmiloop.results.numbers import Detail
from bmiloop.results.options import Options
from bmiloop.results.tables import Trial

Group = Literal["learning", "stable", "neither"]
_WINDOW_TRIALS = 7


@dataclass(frozen=True)
class Conduct:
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

    conduct: Conduct
    rewards_so_far: Int64s  # after each trial
    window_trials: int
    sliding_shares: dict[str, Float64s]  # of trials that follow each strategy, or are rewarded
    criterion_share: float  # rewarded from the learning trial on, or fitting the strategy; or NaN


def judge_conduct(data: Dataset, trials: list[Trial]) -> Conduct:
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
            return Conduct("stable", None, strategy, False, rewarded, followed)
    if first is None:
        return Conduct("neither", None, None, is_conditioning, rewarded, followed)
    return Conduct("learning", first + 1, None, is_conditioning, rewarded, followed)


def measure_performance(conduct: Conduct) -> Performance:
    """Follow the rewards and the strategies through the trials."""
    if not (conduct.rewarded.any() or conduct.followed or conduct.is_conditioning):
        raise NotEnoughData(
            "no trial was rewarded. In --trials, the column correct says which were."
        )
    share = np.nan
    if conduct.learning_trial:
        share = conduct.rewarded[conduct.learned_from :].mean()
    elif conduct.strategy:
        share = conduct.followed[conduct.strategy].mean()
    sliding = {
        name: criteria.sliding_share(agrees, _WINDOW_TRIALS)
        for name, agrees in (conduct.followed or {"rewarded": conduct.rewarded}).items()
    }
    return Performance(conduct, np.cumsum(conduct.rewarded), _WINDOW_TRIALS, sliding, share)


def _conditioned_from(data: Dataset, trials: list[Trial]) -> int | None:
    """Find the first trial of the BMI block's last third, if our verdict is that it learned."""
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
    rows = [row_of[trial.start_ns, trial.stop_ns] for trial in trials]
    cues = next((np.array(sheet.text(n))[rows] for n in ("cue", "light") if sheet.has(n)), None)
    followed = criteria.strategies_followed(np.array(sheet.text("choice"))[rows], cues)
    followed.pop("always ", None)  # a blank is no choice
    return followed


class Track(NamedTuple):
    """The subject's position over time, and the zone of it that matters to the task."""

    name: str
    time_ns: Int64s
    values: Float64s
    zone: tuple[float, float]  # as shares of its range in the trials

    def at(self, time_ns: Int64s) -> Float64s:
        """Interpolate the position. It is NaN outside the samples, and next to a blank one."""
        origin_ns = self.time_ns[0]  # np.interp uses floats, which would round large times
        times, samples = time_ns - origin_ns, self.time_ns - origin_ns
        return np.asarray(np.interp(times, samples, self.values, left=np.nan, right=np.nan))


def find_track(data: Dataset, options: Options) -> Track | None:
    """Take the position from --behavior, or else from a bmiloop session's cursor.

    The zone of a table's position is its middle, where the paper's maze has its choice point. That
    of the cursor is the last fifth of the way to the reward.
    """
    if not options.behavior:
        if options.features:
            raise InputError("--feature names a column of --behavior. Give that table too.")
        if data.session is None or not len((ticks := data.session.ticks)["time_ns"]):
            return None
        return Track("cursor", ticks["time_ns"], ticks["cursor"], (0.8, 1.0))
    if len(options.features) > 1:
        raise InputError("Give --feature once: the column of --behavior that is position.")
    time_ns, values = data.behavior(options)
    time_ns, rows = np.unique(time_ns, return_index=True)
    (name,) = values
    return Track(name, time_ns, values[name][rows], (0.4, 0.6))
