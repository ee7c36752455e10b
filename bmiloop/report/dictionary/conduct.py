"""What the subject did: each trial's outcome, whether it learned, and where it was."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.dictionary import criteria
from bmiloop.analysis.learning import has_learned
from bmiloop.arrays import Bools, Float64s, Int64s
from bmiloop.errors import InputError
from bmiloop.report.conditioning.blocks import (
    aim,
    conditioned,
    last_third,
    late_change,
    require_unit,
)
from bmiloop.report.dataset import Dataset
from bmiloop.report.options import Options
from bmiloop.report.tables import Trial, find_table, read_behavior


class Conduct(NamedTuple):
    group: str  # "learning", "stable" or "neither"
    learned_from: int | None  # in a learning session, the first trial that counts as learned
    conditioning: bool  # judged by the target's rate, since a BMI trial lasts until its reward
    rewarded: Bools
    followed: dict[str, Bools]  # which trials agree with each strategy
    strategy: str | None


def judge_conduct(data: Dataset, trials: list[Trial]) -> Conduct:
    rewarded = np.array([trial.reward_ns is not None for trial in trials], bool)
    in_bmi = {trial.block for trial in trials} & {b.label for b in data.blocks if b.kind == "bmi"}
    if in_bmi and data.target:
        first = _conditioned_from(data, trials)
        return Conduct("neither" if first is None else "learning", first, True, rewarded, {}, None)
    followed = _strategies(data, trials)
    strategy, first = criteria.stable_strategy(followed), criteria.learning_trial(rewarded)
    if strategy or first == 0:
        return Conduct("stable", None, False, rewarded, followed, strategy)
    return Conduct(
        "neither" if first is None else "learning", first, False, rewarded, followed, None
    )


def _conditioned_from(data: Dataset, trials: list[Trial]) -> int | None:
    """If the conditioning report's verdict is that it learned, the last third's first trial."""
    with suppress(NotEnoughData):
        bmi, target = conditioned(data), list(data.trains).index(require_unit(data))
        if (sign := aim(data, bmi)) and has_learned(late_change(data, bmi), target, sign):
            since_ns = last_third(bmi).start_ns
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
    name: str
    time_ns: Int64s
    values: Float64s
    zone: tuple[float, float]  # as shares of its range in the trials

    def at(self, time_ns: Int64s) -> Float64s:
        """NaN before the first sample, after the last, and beside a blank."""
        origin_ns = self.time_ns[0]  # a float cannot hold every clock's nanoseconds
        times, samples = time_ns - origin_ns, self.time_ns - origin_ns
        return np.asarray(np.interp(times, samples, self.values, left=np.nan, right=np.nan))


def find_track(data: Dataset, options: Options) -> Track | None:
    """The column of --behavior, with a maze's choice point in its middle; or else our cursor."""
    if not options.behavior:
        if options.features:
            raise InputError("--feature names a column of --behavior. Give that table too.")
        if data.session is None or not len((ticks := data.session.ticks)["time_ns"]):
            return None
        return Track("cursor", ticks["time_ns"], ticks["cursor"], (0.8, 1.0))
    if len(options.features) > 1:
        raise InputError("Give --feature once: the column of --behavior that is position.")
    time_ns, values = read_behavior(find_table(options.behavior, data.path), options.features)
    time_ns, rows = np.unique(time_ns, return_index=True)
    (name,) = values
    return Track(name, time_ns, values[name][rows], (0.4, 0.6))
