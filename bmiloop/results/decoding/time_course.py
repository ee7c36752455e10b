"""Rates over the time of a trial, and those that the tuning predicts: the paper's Figure 3A-B."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bmiloop.analysis.decoding.kinematics import Kinematics
from bmiloop.analysis.decoding.tuning import tuning_curves
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_S
from bmiloop.results.decoding.trials import FEWEST_TRIALS
from bmiloop.results.decoding.tuning import Tuning
from bmiloop.results.decoding.windows import Windows
from bmiloop.results.tables import Trial

_EXAMPLES = 6  # units, as in the paper
_FOLDS = 5


@dataclass(frozen=True)
class TimeCourses:
    """The temporal tuning curves of the best-tuned units. Each curve is (time, example)."""

    units: list[int]  # the examples' places among all units
    time_s: Float64s  # since the trial's start
    first_by_trial_hz: Float64s  # (trial, time) of the first example; NaN where not recorded
    mean_hz: Float64s
    sd_hz: Float64s  # over trials
    predicted_hz: dict[str, Float64s]  # by term, from the tuning curves of other trials


def measure_time_courses(
    trials: Sequence[Trial], windows: Windows, tuning: Tuning
) -> TimeCourses | None:
    """Average rates and predictions over the trials. None if the windows cover too few."""
    middles_ns = windows.starts_ns + windows.window_ns // 2
    trial_of, step_of = np.full((2, len(middles_ns)), -1)  # for each window
    n_trials = 0
    for trial in trials:
        own = slice(*np.searchsorted(middles_ns, [trial.start_ns, trial.stop_ns]))
        if len(middles_ns[own]):
            trial_of[own] = n_trials
            step_of[own] = (middles_ns[own] - trial.start_ns) // windows.window_ns
            n_trials += 1
    # A time that few trials reach would be mostly noise.
    steps = np.flatnonzero(np.bincount(step_of[step_of >= 0]) >= n_trials / 2)
    if n_trials < FEWEST_TRIALS or len(steps) < 2:
        return None
    steps = np.arange(steps[-1] + 1)
    units = _choose_examples(tuning)
    rates_hz = windows.rates_hz()[:, units]
    shown = np.isin(step_of, steps)

    def by_trial(values: Float64s) -> np.ma.MaskedArray[tuple[int, ...], np.dtype[np.float64]]:
        grid = np.full((n_trials, len(steps), len(units)), np.nan)
        grid[trial_of[shown], step_of[shown]] = values[shown]
        return np.ma.masked_invalid(grid)

    measured_hz = by_trial(rates_hz)
    predicted_hz = {
        term: by_trial(_predict(rates_hz, tuning.labels[term], trial_of)).mean(axis=0)
        for term in Kinematics._fields
    }
    return TimeCourses(
        units=units,
        time_s=(steps + 0.5) * (windows.window_ns / NS_PER_S),
        first_by_trial_hz=measured_hz[:, :, 0].filled(np.nan),
        mean_hz=measured_hz.mean(axis=0).filled(np.nan),
        sd_hz=measured_hz.std(axis=0).filled(np.nan),
        predicted_hz={term: each.filled(np.nan) for term, each in predicted_hz.items()},
    )


def _choose_examples(tuning: Tuning) -> list[int]:
    """The units with the highest Q for any one term."""
    highest = np.max([tuning.quality[term] for term in Kinematics._fields], axis=0)
    return [int(unit) for unit in np.argsort(-highest, kind="stable")[:_EXAMPLES]]


def _predict(rates_hz: Float64s, labels: Int64s, trial_of: Int64s) -> Float64s:
    """Each window's rate by its bin, from curves that leave out its own fifth of the trials."""
    predicted_hz = np.empty_like(rates_hz)
    for fold in range(_FOLDS):
        own = trial_of % _FOLDS == fold
        curves_hz = tuning_curves(rates_hz[~own], labels[~own], labels.max() + 1)
        predicted_hz[own] = curves_hz[labels[own]]
    return predicted_hz
