"""Whether population rates and correlations differ between two blocks.

Engelhard et al. (2019) run a Kolmogorov-Smirnov test on pairwise distances. Those are not
independent, so its p-value is far too small. Beside it is a permutation test that shuffles whole
stretches of consecutive trials, never compares a stretch with its neighbours, and allows for the
autocorrelation that is left. Neither test can tell why two blocks differ: drift that outlasts a
block passes both.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist, pdist, squareform

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis import _checks as check
from bmiloop.analysis.resampling import above_zero
from bmiloop.analysis.smoothed import Moments, correlations
from bmiloop.arrays import Bools, Float64s, Int64s

MIN_TRIALS = 3


class Difference(NamedTuple):
    """How far two blocks differ, by our test and by the paper's.

    Attributes
    ----------
    size
        The root mean square difference over units (Hz) or pairs (r), less what noise contributes.
    p
        From shuffling stretches of trials. NaN if the trials lie too close together to compare.
    paper_ks, paper_p
        The paper's Kolmogorov-Smirnov statistic, and its p-value, which is too small.
    trials_per_stretch
        How many consecutive trials were kept together in the shuffles.
    """

    size: float
    p: float
    paper_ks: float
    paper_p: float
    trials_per_stretch: int


def rate_difference(
    rates_hz: tuple[Float64s, Float64s],
    spans_ns: tuple[Int64s, Int64s],
    resamples: int,
    rng: np.random.Generator,
) -> Difference:
    """Test whether the population's rates differ between two blocks.

    Parameters
    ----------
    rates_hz
        Each of the two blocks' (trial, unit) rates in Hz, as from `rates_around`.
    spans_ns
        Each block's (trial, 2) starts and stops in nanoseconds, in order of time: the segments in
        which the rates were measured.
    resamples
        The number of shuffles.
    rng
        The source of random numbers, such as `np.random.default_rng(0)`.

    Returns
    -------
    Difference
        Its size in Hz, and both tests.

    Raises
    ------
    NotEnoughData
        If a block has fewer than three trials.

    Examples
    --------
    >>> rng, S = np.random.default_rng(0), 10**9
    >>> spans_ns = (5 * np.arange(80)[:, None] + [0, 1]) * S
    >>> rates_hz = rng.normal(10, 1, (40, 5)), rng.normal(13, 1, (40, 5))
    >>> found = rate_difference(rates_hz, (spans_ns[:40], spans_ns[40:]), 199, rng)
    >>> round(found.size), found.p < 0.05
    (3, True)
    """
    blocks_hz = check.blocks("rates_hz", rates_hz)
    spans_ns = _check_spans(spans_ns, "rates_hz", blocks_hz)
    resamples = check.whole_number("resamples", resamples)

    length, stretches = _cut_stretches(spans_ns)
    within = np.concatenate([pdist(rates) for rates in blocks_hz])
    paper = stats.ks_2samp(cdist(*blocks_hz).ravel(), within, method="asymp")
    means = [
        mask @ rates / mask.sum(axis=1, keepdims=True)
        for rates, mask in zip(blocks_hz, stretches, strict=True)
    ]
    size, p = _shuffle(means, _far_apart(spans_ns, stretches), resamples, rng)
    return Difference(size, p, float(paper.statistic), float(above_zero(paper.pvalue)), length)


def correlation_difference(
    moments: tuple[Moments, Moments],
    spans_ns: tuple[Int64s, Int64s],
    resamples: int,
    rng: np.random.Generator,
) -> Difference:
    """Test whether the correlations between units differ between two blocks.

    Parameters
    ----------
    moments
        Each of the two blocks' `smoothed_moments`, with one segment for each trial.
    spans_ns
        Each block's (trial, 2) starts and stops of those segments in nanoseconds, in order of time.
    resamples
        The number of shuffles.
    rng
        The source of random numbers, such as `np.random.default_rng(0)`.

    Returns
    -------
    Difference
        Its size as a difference in r, and both tests.

    Raises
    ------
    NotEnoughData
        If a block has fewer than three trials.

    Examples
    --------
    >>> from bmiloop.analysis.smoothed import smoothed_moments
    >>> rng, S = np.random.default_rng(0), 10**9
    >>> a, b = np.sort(rng.integers(0, 100 * S, (2, 2000)))
    >>> first, second = np.split((5 * np.arange(20)[:, None] + [0, 4]) * S, 2)
    >>> apart = smoothed_moments([a, b], first[:, 0], 4 * S)
    >>> together = smoothed_moments([a, a], second[:, 0], 4 * S)
    >>> correlation_difference((apart, together), (first, second), 199, rng).p < 0.05
    True
    """
    for n, block in enumerate(check.items("moments", moments, "Moments")):
        check.of_type(f"moments[{n}]", block, Moments, "smoothed_moments")
    spans_ns = _check_spans(spans_ns, "moments", [block.rates_hz for block in moments])
    check.same_columns({"moments[0]": moments[0].rates_hz, "moments[1]": moments[1].rates_hz})
    resamples = check.whole_number("resamples", resamples)

    length, stretches = _cut_stretches(spans_ns)
    within = []
    for block in moments:
        half = rng.permutation(block.n_segments) < block.n_segments // 2
        within.append(np.abs(np.subtract(*correlations(block, np.array([half, ~half])))))
    between = np.abs(correlations(moments[0]) - correlations(moments[1]))[0]
    paper = stats.ks_2samp(between, np.concatenate(within), method="asymp")
    vectors = [correlations(block, mask) for block, mask in zip(moments, stretches, strict=True)]
    size, p = _shuffle(vectors, _far_apart(spans_ns, stretches), resamples, rng)
    return Difference(size, p, float(paper.statistic), float(above_zero(paper.pvalue)), length)


def _check_spans(
    spans_ns: tuple[Int64s, Int64s], name: str, rates_hz: Sequence[Float64s]
) -> tuple[Int64s, Int64s]:
    """Two blocks' spans, with one for each trial of the rates that came as the argument `name`."""
    listed = check.items("spans_ns", spans_ns, "(trial, 2) arrays")
    for argument, blocks in ((name, rates_hz), ("spans_ns", listed)):
        if len(blocks) != 2:
            check.refuse(argument, f"has {len(blocks)} items", "Give one for each of two blocks.")
    named = {f"spans_ns[{n}]": check.spans(f"spans_ns[{n}]", listed[n]) for n in range(2)}
    for n, (argument, spans) in enumerate(named.items()):
        check.same_length("trial", {f"{name}[{n}]": rates_hz[n], argument: spans})
    check.same_time_unit([], named)
    first, second = named.values()
    return first, second


def _cut_stretches(spans_ns: tuple[Int64s, Int64s]) -> tuple[int, list[Bools]]:
    """A (stretch, trial) mask for each block. Equal lengths make the stretches equally noisy."""
    counts = [len(spans) for spans in spans_ns]
    if min(counts) < MIN_TRIALS:
        raise NotEnoughData(f"each block needs {MIN_TRIALS} trials, and one has {min(counts)}.")
    # Longer stretches withstand slower drift, but fewer stretches can be shuffled in fewer ways.
    # Eight in the smaller block allow p < 0.001. If that would make them shorter than 8 trials,
    # the block makes do with as few as five, which allow p < 0.01.
    fewest = min(counts)
    length = max(fewest // 8, min(fewest // 5, 8), 1)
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
