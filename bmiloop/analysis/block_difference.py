"""Whether population rates and correlations differ between two blocks.

Engelhard et al. (2019) run a Kolmogorov-Smirnov test on pairwise distances. Those are not
independent, so its p-value is far too small. Beside it is a permutation test that shuffles whole
stretches of consecutive trials, never compares a stretch with its neighbours, and allows for the
autocorrelation that is left.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist, pdist, squareform

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.smoothed import Moments, correlations
from bmiloop.arrays import Bools, Float64s, Int64s

MIN_TRIALS = 3


class Difference(NamedTuple):
    size: float  # root mean square over units (Hz) or pairs (r), less what noise contributes
    p: float  # from shuffling stretches; NaN if the trials lie too close together to compare
    paper_ks: float
    paper_p: float
    trials_per_stretch: int


def rate_difference(
    rates_hz: tuple[Float64s, Float64s],
    spans_ns: tuple[Int64s, Int64s],
    resamples: int,
    rng: np.random.Generator,
) -> Difference:
    """Compare two blocks' (trial, unit) rates.

    `spans_ns` has the (trial, 2) start and stop of the segments in each block, in order of time.
    """
    length, stretches = _cut_stretches(spans_ns)
    within = np.concatenate([pdist(rates) for rates in rates_hz])
    paper = stats.ks_2samp(cdist(*rates_hz).ravel(), within, method="asymp")
    means = [
        mask @ rates / mask.sum(axis=1, keepdims=True)
        for rates, mask in zip(rates_hz, stretches, strict=True)
    ]
    size, p = _shuffle(means, _far_apart(spans_ns, stretches), resamples, rng)
    return Difference(size, p, float(paper.statistic), float(paper.pvalue), length)


def correlation_difference(
    moments: tuple[Moments, Moments],
    spans_ns: tuple[Int64s, Int64s],
    resamples: int,
    rng: np.random.Generator,
) -> Difference:
    """Compare two blocks' correlations. `spans_ns` is as for `rate_difference`."""
    length, stretches = _cut_stretches(spans_ns)
    within = []
    for block in moments:
        half = rng.permutation(block.n_segments) < block.n_segments // 2
        within.append(np.abs(np.subtract(*correlations(block, np.array([half, ~half])))))
    between = np.abs(correlations(moments[0]) - correlations(moments[1]))[0]
    paper = stats.ks_2samp(between, np.concatenate(within), method="asymp")
    vectors = [correlations(block, mask) for block, mask in zip(moments, stretches, strict=True)]
    size, p = _shuffle(vectors, _far_apart(spans_ns, stretches), resamples, rng)
    return Difference(size, p, float(paper.statistic), float(paper.pvalue), length)


def _cut_stretches(spans_ns: tuple[Int64s, Int64s]) -> tuple[int, list[Bools]]:
    """A (stretch, trial) mask for each block. Equal lengths make the stretches equally noisy."""
    counts = [len(spans) for spans in spans_ns]
    if min(counts) < MIN_TRIALS:
        raise NotEnoughData(f"each block needs {MIN_TRIALS} trials, and one has {min(counts)}.")
    # The longer the stretches, the slower the wander that they withstand. Eight in the smaller
    # block allow p < 0.001. A short block makes do with five, which allow p < 0.01.
    length = max(min(counts) // 8, min(min(counts) // 5, 8), 1)
    return length, [
        np.arange(n) * (n // length) // n == np.arange(n // length)[:, None] for n in counts
    ]


def _far_apart(spans_ns: tuple[Int64s, Int64s], stretches: list[Bools]) -> Bools:
    """Which pairs of stretches are not next to each other, and share no spikes.

    Neighbours resemble each other in any recording. Summed over thousands of pairs of units, the
    least such resemblance would pass for a difference between the blocks.
    """
    starts_ns, stops_ns = np.array(
        [
            (spans[trials, 0].min(), spans[trials, 1].max())
            for spans, mask in zip(spans_ns, stretches, strict=True)
            for trials in mask
        ]
    ).T
    places = stats.rankdata(starts_ns, method="ordinal")
    follows = (places[:, None] > places + 1) & (starts_ns[:, None] >= stops_ns)
    return np.asarray(follows | follows.T)


def _shuffle(
    vectors: list[Float64s], compared: Bools, resamples: int, rng: np.random.Generator
) -> tuple[float, float]:
    """The size of the difference between two blocks' (stretch, feature) vectors, and its p.

    Shuffling is exact for independent stretches, but slow wander makes means vary more than it
    allows for. So the residuals are shuffled too, with their variance widened to match, and p is
    the larger of the two.
    """
    actual = np.repeat([True, False], [len(block) for block in vectors])
    labels = np.vstack([actual, rng.permuted(np.tile(actual, (resamples, 1)), axis=1)])
    plain = _excess(np.concatenate(vectors), labels, compared)
    if np.isnan(found := plain[0]):
        return np.nan, np.nan
    if found == 0:
        return 0.0, 1.0
    residuals = [(v - v.mean(axis=0)) * np.sqrt(len(v) / (len(v) - 1)) for v in vectors]
    widened = _excess(np.concatenate(residuals), labels[1:], compared)
    widened *= _variance_inflation(vectors, compared)
    # Ties, and shuffles that leave nothing to compare, count against a difference.
    fewest_below = min(np.sum(null < found - 1e-9 * abs(found)) for null in (plain[1:], widened))
    return float(np.sqrt(max(found, 0))), float((1 + resamples - fewest_below) / (1 + resamples))


def _excess(vectors: Float64s, labels: Bools, compared: Bools) -> Float64s:
    """For each labelling, the mean squared difference between the blocks less that within them.

    This is an unbiased estimate of the mean squared difference between their true means.
    """
    squares = squareform(pdist(vectors, "sqeuclidean")) * compared / vectors.shape[1]
    first, second = labels.astype(np.float64), (~labels).astype(np.float64)

    def mean_square(rows: Float64s, columns: Float64s) -> Float64s:
        total, count = ((rows @ pairs * columns).sum(axis=1) for pairs in (squares, compared))
        return np.asarray(total / np.where(count > 0, count, np.nan))

    within = (mean_square(first, first) + mean_square(second, second)) / 2
    return mean_square(first, second) - within


def _variance_inflation(vectors: list[Float64s], compared: Bools) -> float:
    """(1 + r) / (1 - r), where r is the correlation between one stretch and the next.

    That is how much a first-order autoregression adds to the variance of a mean. 1 - r is the mean
    squared distance between neighbours in a block, over that between stretches far apart in it.
    """
    split = len(vectors[0])
    near, far = [], []
    for block, apart in zip(
        vectors, (compared[:split, :split], compared[split:, split:]), strict=True
    ):
        squares = squareform(pdist(block, "sqeuclidean"))
        near.append(squares.diagonal(1))
        far.append(squares[apart])
    near_square, far_square = (float(np.concatenate(own).mean()) for own in (near, far))
    return 2 * far_square / near_square - 1 if far_square > near_square else 1.0
