"""Was a session one of learning, or of a stable strategy? Trials are counted from 0."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from bmiloop.arrays import Bools, Float64s

_RUN_TRIALS = 3
_LEARNED_PERCENT = 80
_FEWEST_STABLE_TRIALS = 10


def learning_trial(rewarded: ArrayLike) -> int | None:
    """The first of three rewarded trials in a row from which over 80% are rewarded, to the end.

    >>> learning_trial([1, 0, 0, 1, 1, 1, 1, 0, 1])
    3
    """
    won = np.asarray(rewarded, bool)
    for trial in range(len(won) - _RUN_TRIALS + 1):
        rest = won[trial:]
        if rest[:_RUN_TRIALS].all() and 100 * rest.sum() > _LEARNED_PERCENT * len(rest):
            return trial
    return None


def steepest_rise_trial(rewarded: ArrayLike, fit_trials: int = 11) -> int | None:
    """The trial at which the slope of cumulative reward rises most: a model's learning trial.

    One line is fitted to the `fit_trials` that end with it, and one to those that begin with it.
    None if the slope never rises.
    """
    total = np.cumsum(np.asarray(rewarded, bool))
    if len(total) < 2 * fit_trials - 1:
        return None
    # Whole weights in proportion to the least-squares ones, so that ties are exact.
    slopes = np.correlate(total, 2 * np.arange(fit_trials) - (fit_trials - 1))
    rises = slopes[fit_trials - 1 :] - slopes[: 1 - fit_trials]
    return int(rises.argmax()) + fit_trials - 1 if rises.max() > 0 else None


def strategies_followed(choices: ArrayLike, cues: ArrayLike | None = None) -> dict[str, Bools]:
    """Which trials agree with each strategy: "always X" for each choice X, and "follow the cue"."""
    chosen = np.asarray(choices)
    followed = {f"always {choice}": chosen == choice for choice in np.unique(chosen)}
    return followed if cues is None else followed | {"follow the cue": chosen == np.asarray(cues)}


def stable_strategy(followed: Mapping[str, Bools], threshold: float = 0.85) -> str | None:
    """The strategy that more than `threshold` of ten or more trials agree with, if there is one.

    >>> stable_strategy(strategies_followed(["left"] * 9 + ["right"]))
    'always left'
    """
    shares = {name: t.mean() for name, t in followed.items() if len(t) >= _FEWEST_STABLE_TRIALS}
    best = max(shares, key=shares.__getitem__, default=None)
    return best if best is not None and shares[best] > threshold else None


def sliding_share(followed: ArrayLike, window_trials: int = 7) -> Float64s:
    """The share of true trials in each whole window, from the first trial on."""
    trials = np.asarray(followed, float)
    if len(trials) < window_trials:
        return np.empty(0)
    return np.convolve(trials, np.ones(window_trials), "valid") / window_trials
