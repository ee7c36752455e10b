"""Was a session one of learning, or of a stable strategy? Trials are counted from 0."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from bmiloop.analysis import _checks as check
from bmiloop.arrays import Bools, Float64s

_RUN_TRIALS = 3
_LEARNED_PERCENT = 80
_FEWEST_STABLE_TRIALS = 10


def learning_trial(rewarded: ArrayLike) -> int | None:
    """Find the trial from which an animal had learned, by the paper's criterion for rats.

    It is the first of three rewarded trials in a row from which over 80% are rewarded, to the end.

    Parameters
    ----------
    rewarded
        Whether each trial was rewarded, in order.

    Returns
    -------
    int or None
        The trial, counted from 0. None if no trial meets the criterion.

    Examples
    --------
    >>> learning_trial([1, 0, 0, 1, 1, 1, 1, 0, 1])
    3
    """
    won = _check_rewarded(rewarded)
    for trial in range(len(won) - _RUN_TRIALS + 1):
        rest = won[trial:]
        if rest[:_RUN_TRIALS].all() and 100 * rest.sum() > _LEARNED_PERCENT * len(rest):
            return trial
    return None


def steepest_rise_trial(rewarded: ArrayLike, fit_trials: int = 11) -> int | None:
    """Find the trial at which cumulative reward bends up most: the paper's criterion for models.

    One line is fitted to the trials that end with it, and one to those that begin with it.

    Parameters
    ----------
    rewarded
        Whether each trial was rewarded, in order.
    fit_trials
        The number of trials that each line is fitted to.

    Returns
    -------
    int or None
        The trial, counted from 0. None if the slope never rises, or the trials are too few.

    Examples
    --------
    >>> steepest_rise_trial([0] * 20 + [1] * 20)
    19
    """
    total = np.cumsum(_check_rewarded(rewarded))
    fit_trials = check.whole_number("fit_trials", fit_trials, least=2)
    if len(total) < 2 * fit_trials - 1:
        return None
    # A least-squares slope is a weighted sum. These weights are scaled to be integers, so that
    # rounding cannot decide between two trials whose rises are equal.
    slopes = np.correlate(total, 2 * np.arange(fit_trials) - (fit_trials - 1))
    rises = slopes[fit_trials - 1 :] - slopes[: 1 - fit_trials]
    return int(rises.argmax()) + fit_trials - 1 if rises.max() > 0 else None


def strategies_followed(choices: ArrayLike, cues: ArrayLike | None = None) -> dict[str, Bools]:
    """Find which trials agree with each simple strategy that the animal might be following.

    Parameters
    ----------
    choices
        What was chosen in each trial, such as "left" or "right".
    cues
        The choice that was cued in each trial, in the same words, if there were cues.

    Returns
    -------
    dict
        For "always X" with each choice X, and for "follow the cue", whether each trial agrees.

    Examples
    --------
    >>> followed = strategies_followed(["L", "R"], cues=["L", "R"])
    >>> {name: trials.tolist() for name, trials in followed.items()}
    {'always L': [True, False], 'always R': [False, True], 'follow the cue': [True, True]}
    """
    chosen = np.asarray(choices)
    if chosen.ndim != 1:
        check.refuse("choices", f"has shape {chosen.shape}", "Give a list with one for each trial.")
    followed = {f"always {choice}": chosen == choice for choice in np.unique(chosen)}
    if cues is not None:
        check.same_shape({"choices": chosen, "cues": np.asarray(cues)})
        followed["follow the cue"] = chosen == np.asarray(cues)
    return followed


def stable_strategy(followed: Mapping[str, Bools], threshold: float = 0.85) -> str | None:
    """Find the strategy that the animal kept to for a whole session, if there is one.

    Parameters
    ----------
    followed
        From `strategies_followed`. It takes ten trials or more.
    threshold
        The share of the trials, from 0 to 1, that must be exceeded.

    Returns
    -------
    str or None
        The strategy that most trials agree with, or None if too few do.

    Examples
    --------
    >>> stable_strategy(strategies_followed(["left"] * 9 + ["right"]))
    'always left'
    """
    check.within("threshold", threshold, 0, 1)
    shares = {}
    for name, trials in followed.items():
        agrees = check.truths(f"followed[{name!r}]", trials, "trial")
        if len(agrees) >= _FEWEST_STABLE_TRIALS:
            shares[name] = agrees.mean()
    best = max(shares, key=shares.__getitem__, default=None)
    return best if best is not None and shares[best] > threshold else None


def sliding_share(followed: ArrayLike, window_trials: int = 7) -> Float64s:
    """Find the share of trials that agree with a strategy, in a sliding window.

    Parameters
    ----------
    followed
        Whether each trial agrees, in order.
    window_trials
        The length of the window, in trials.

    Returns
    -------
    ndarray
        The share in each whole window, from the one that begins with the first trial.

    Examples
    --------
    >>> sliding_share([0, 0, 1, 1, 1], 4).tolist()
    [0.5, 0.75]
    """
    trials = check.counts("followed", followed, "trial").astype(float)
    window_trials = check.whole_number("window_trials", window_trials, least=1)
    if len(trials) < window_trials:
        return np.empty(0)
    return np.convolve(trials, np.ones(window_trials), "valid") / window_trials


def _check_rewarded(rewarded: ArrayLike) -> Bools:
    """A number of rewards will do for each trial, but not the -1 that some tables give an error."""
    return check.counts("rewarded", rewarded, "trial").astype(bool)
