"""The similarity indices of Engelhard et al. (2019): is BMI more like observation, or movement?

A condition is the trials of one block to one direction, and has a candidate for each of its
segments. Every resample draws equally many trials from each condition, so that no candidate is
nearer for being less noisy. The index is the share of resamples in which the candidate nearest to
the BMI block is one of observation.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import rel_entr

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.smoothed import Moments, correlations
from bmiloop.arrays import Bools, Float64s

_Segment = TypeVar("_Segment")
_BATCH = 200  # resamples whose correlations are in memory at once


class Similarity(NamedTuple):
    share: float  # the index: 1 if observation is always nearest, 0 if movement is
    chance: float  # the share of the candidates that are of observation
    n_trials: int  # drawn from each condition
    distances: list[Float64s]  # (segment, resample) for each condition, those of observation first


def fitted_distance_hz(rates_hz: Float64s, reference_hz: Float64s) -> Float64s:
    """The root mean square difference of each row from the reference, at the row's best gain.

    >>> fitted_distance_hz(np.array([[2.0, 2.0], [0.0, 0.0]]), np.array([3.0, 3.0])).tolist()
    [0.0, 3.0]
    """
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
    """`bmi_hz` is (trial, unit) rates. Each condition is a list of such, one for each segment."""
    reference_hz = bmi_hz.mean(axis=0)

    def distance(rates_hz: Float64s, chosen: Bools) -> Float64s:
        means_hz = chosen @ rates_hz / chosen.sum(axis=1, keepdims=True)
        return fitted_distance_hz(means_hz, reference_hz)

    return _resample(observation, movement, len, distance, resamples, rng)


def correlation_similarity(
    bmi: Moments,
    observation: Sequence[Sequence[Moments]],
    movement: Sequence[Sequence[Moments]],
    resamples: int,
    rng: np.random.Generator,
) -> Similarity:
    """As `rate_similarity`, for the root mean square difference in r. No gain is fitted."""
    reference = correlations(bmi)

    def distance(moments: Moments, chosen: Bools) -> Float64s:
        squares = []
        for first in range(0, len(chosen), _BATCH):
            errors = correlations(moments, chosen[first : first + _BATCH])
            errors -= reference
            squares.append(np.einsum("ij,ij->i", errors, errors))
        return np.asarray(np.sqrt(np.concatenate(squares) / reference.size))

    return _resample(observation, movement, lambda m: m.n_segments, distance, resamples, rng)


def mean_share_p(shares: ArrayLike, chances: ArrayLike) -> float:
    """An upper bound on the two-sided p that sessions' indices are, on average, at chance.

    With no preference an index has its mean at chance, but it is skewed, and a signed-rank test
    mistakes that for an effect. This bound (Hoeffding 1963, Theorem 1) holds for any skew.

    >>> round(mean_share_p([1, 1, 1], [0.2, 0.2, 0.2]), 3)
    0.016
    """
    share, chance = (np.asarray(values, float).mean() for values in (shares, chances))
    divergence = rel_entr(share, chance) + rel_entr(1 - share, 1 - chance)
    return min(float(2 * np.exp(-np.size(shares) * divergence)), 1.0)


def _resample(
    observation: Sequence[Sequence[_Segment]],
    movement: Sequence[Sequence[_Segment]],
    count_trials: Callable[[_Segment], int],
    distance: Callable[[_Segment, Bools], Float64s],
    resamples: int,
    rng: np.random.Generator,
) -> Similarity:
    conditions = [*observation, *movement]
    counts = [count_trials(segments[0]) for segments in conditions]
    if not (observation and movement and min(counts)):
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
