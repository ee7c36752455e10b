"""The similarity indices of Engelhard et al. (2019): is BMI more like observation, or movement?

A *condition* is the trials of one block to one direction. A *segment* is one part of those trials,
such as the reach, and each segment of each condition is a *candidate* for what the BMI block
resembles. Every resample draws equally many trials from each condition, so that no candidate is
nearer for being less noisy. The index is the share of resamples in which the candidate nearest to
the BMI block is one of observation.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import rel_entr

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis import _checks as check
from bmiloop.analysis.resampling import above_zero
from bmiloop.analysis.smoothed import Moments, correlations
from bmiloop.arrays import Bools, Float64s

_Segment = TypeVar("_Segment")
_BATCH = 200  # resamples whose correlations are in memory at once


class Similarity(NamedTuple):
    """Whether activity in the BMI block is nearer to that in observation or in movement.

    Attributes
    ----------
    share
        The index: 1 if observation is always nearest, and 0 if movement is.
    chance
        The index with no preference: the share of the candidates that are of observation.
    n_trials
        How many trials each resample drew from each condition.
    distances
        For each condition, (segment, resample) distances to the BMI block, in Hz or in r. The
        conditions of observation come first.
    """

    share: float
    chance: float
    n_trials: int
    distances: list[Float64s]


def fitted_distance_hz(rates_hz: Float64s, reference_hz: Float64s) -> Float64s:
    """Find how far each pattern of rates is from a reference, once it is scaled to fit it best.

    The scaling keeps a change of all rates by one factor, as with arousal, from counting.

    Parameters
    ----------
    rates_hz
        (pattern, unit) rates in Hz.
    reference_hz
        Each unit's rate in Hz.

    Returns
    -------
    ndarray
        Each pattern's root mean square difference from the reference, in Hz.

    Examples
    --------
    >>> fitted_distance_hz(np.array([[2.0, 2.0], [0.0, 0.0]]), np.array([3.0, 3.0])).tolist()
    [0.0, 3.0]
    """
    rates_hz = check.numbers("rates_hz", rates_hz, "pattern, unit")
    reference_hz = check.numbers("reference_hz", reference_hz, "unit")
    check.same_columns({"rates_hz": rates_hz, "reference_hz": reference_hz})
    power = (rates_hz**2).sum(axis=1)
    gains = rates_hz @ reference_hz / np.where(power > 0, power, 1)
    return np.asarray(np.sqrt(((gains[:, None] * rates_hz - reference_hz) ** 2).mean(axis=1)))


def rate_similarity(
    bmi_hz: Float64s,
    observation: Sequence[Sequence[Float64s]],
    movement: Sequence[Sequence[Float64s]],
    resamples: int,
    rng: np.random.Generator,
) -> Similarity:
    """Find whether the BMI block's pattern of rates is nearer to observation's or to movement's.

    The distance is `fitted_distance_hz`, between means over trials.

    Parameters
    ----------
    bmi_hz
        The BMI block's (trial, unit) rates in Hz.
    observation, movement
        A list of conditions. Each is a list with the (trial, unit) rates in Hz of each segment.
    resamples
        How many times to draw trials.
    rng
        The source of random numbers, such as `np.random.default_rng(0)`.

    Returns
    -------
    Similarity
        The index, and what it would be by chance.

    Raises
    ------
    NotEnoughData
        If there is no condition of either kind, or one has no trials.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> bmi, seen, moved = (rng.poisson(hz, (20, 2)) for hz in ([20, 5], [20, 5], [5, 20]))
    >>> found = rate_similarity(bmi, [[seen]], [[moved]], 100, rng)
    >>> found.share, found.chance
    (1.0, 0.5)
    """
    bmi_hz = check.numbers("bmi_hz", bmi_hz, "trial, unit")
    check.not_empty("bmi_hz", bmi_hz, "trial")
    reference_hz = bmi_hz.mean(axis=0)

    def distance(rates_hz: Float64s, chosen: Bools) -> Float64s:
        means_hz = chosen @ rates_hz / chosen.sum(axis=1, keepdims=True)
        return fitted_distance_hz(means_hz, reference_hz)

    def rates_of(name: str, segment: Float64s) -> Float64s:
        return check.named_blocks({"bmi_hz": bmi_hz, name: segment})[1]

    return _resample(observation, movement, rates_of, distance, resamples, rng)


def correlation_similarity(
    bmi: Moments,
    observation: Sequence[Sequence[Moments]],
    movement: Sequence[Sequence[Moments]],
    resamples: int,
    rng: np.random.Generator,
) -> Similarity:
    """Find whether the BMI block's correlations are nearer to observation's or to movement's.

    The distance is the root mean square difference in r over pairs of units. No scale is fitted.

    Parameters
    ----------
    bmi
        The BMI block's `smoothed_moments`.
    observation, movement
        A list of conditions. Each is a list with the `smoothed_moments` of each segment.
    resamples
        How many times to draw trials.
    rng
        The source of random numbers, such as `np.random.default_rng(0)`.

    Returns
    -------
    Similarity
        The index, and what it would be by chance.

    Raises
    ------
    NotEnoughData
        If there is no condition of either kind, or one has no trials.

    Examples
    --------
    >>> from bmiloop.analysis.smoothed import smoothed_moments
    >>> rng, S = np.random.default_rng(0), 10**9
    >>> a, b = np.sort(rng.integers(0, 20 * S, (2, 400)))
    >>> pairs = [a, a], [b, b], [a, b]
    >>> bmi, seen, moved = (smoothed_moments(pair, [S, 9 * S], 5 * S) for pair in pairs)
    >>> correlation_similarity(bmi, [[seen]], [[moved]], 10, rng).share
    1.0
    """
    check.of_type("bmi", bmi, Moments, "smoothed_moments")
    reference = correlations(bmi)

    def distance(moments: Moments, chosen: Bools) -> Float64s:
        squares = []
        for first in range(0, len(chosen), _BATCH):
            errors = correlations(moments, chosen[first : first + _BATCH])
            errors -= reference
            squares.append(np.einsum("ij,ij->i", errors, errors))
        return np.asarray(np.sqrt(np.concatenate(squares) / reference.size))

    def rates_of(name: str, segment: Moments) -> Float64s:
        check.of_type(name, segment, Moments, "smoothed_moments")
        check.same_columns({"bmi": bmi.rates_hz, name: segment.rates_hz})
        return segment.rates_hz

    return _resample(observation, movement, rates_of, distance, resamples, rng)


def mean_share_p(shares: ArrayLike, chances: ArrayLike) -> float:
    """Test whether the similarity indices of several sessions are, on average, at chance.

    With no preference an index has its mean at chance, but it is skewed, and a signed-rank test
    mistakes that for an effect. This bound (Hoeffding 1963, Theorem 1) holds for any skew.

    Parameters
    ----------
    shares
        Each session's index, from 0 to 1.
    chances
        Each session's chance level, from 0 to 1, or one for all.

    Returns
    -------
    float
        An upper bound on the two-sided p-value.

    Examples
    --------
    >>> round(mean_share_p([1, 1, 1], [0.2, 0.2, 0.2]), 3)
    0.016
    """
    shares, chances = check.within("shares", shares, 0, 1), check.within("chances", chances, 0, 1)
    check.same_shape({"shares": shares, "chances": chances})
    share, chance = (np.asarray(values, float).mean() for values in (shares, chances))
    divergence = rel_entr(share, chance) + rel_entr(1 - share, 1 - chance)
    return float(above_zero(min(2 * np.exp(-np.size(shares) * divergence), 1.0)))


def _resample(
    observation: Sequence[Sequence[_Segment]],
    movement: Sequence[Sequence[_Segment]],
    rates_of: Callable[[str, _Segment], Float64s],
    distance: Callable[[_Segment, Bools], Float64s],
    resamples: int,
    rng: np.random.Generator,
) -> Similarity:
    """Draw trials from every condition, and see how often the nearest candidate is of observation.

    `rates_of` checks a segment and gives its (trial, unit) rates. `distance` gives a segment's
    distance from the BMI block for each row of a (resample, trial) mask.
    """
    resamples = check.whole_number("resamples", resamples, least=1)
    conditions, counts = [*observation, *movement], []
    for block, own in (("observation", observation), ("movement", movement)):
        for n, segments in enumerate(own):
            check.not_empty(f"{block}[{n}]", segments, "segment")
            named = {f"{block}[{n}][{k}]": segment for k, segment in enumerate(segments)}
            rates_hz = {name: rates_of(name, segment) for name, segment in named.items()}
            check.same_length("trial", rates_hz)
            counts.append(len(rates_hz[f"{block}[{n}][0]"]))
    if not (len(observation) and len(movement) and min(counts)):
        raise NotEnoughData("it takes trials of both observation and movement.")
    distances = []
    for segments, count in zip(conditions, counts, strict=True):
        chosen = rng.permuted(np.tile(np.arange(count) < min(counts), (resamples, 1)), axis=1)
        distances.append(np.array([distance(segment, chosen) for segment in segments]))
    candidates = np.concatenate(distances)
    n_observation = sum(map(len, observation))
    # Candidates that tie, as they do when units are silent, split the resample between them.
    nearest = candidates <= candidates.min(axis=0) + 1e-12
    share = np.mean(nearest[:n_observation].sum(axis=0) / nearest.sum(axis=0))
    return Similarity(float(share), n_observation / len(candidates), min(counts), distances)
