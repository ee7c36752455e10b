"""What a word says of a trial's outcome and of position, and whether such words changed most.

A common word changes more than a rare one, predicts better and is spread more widely, by sampling
alone. So each test takes `strata`, and permutes only within them: give `like_counts` to allow for
this, or zeros for the paper's test.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.resampling import share_as_large
from bmiloop.arrays import Bools, Float64s, Int32s, Int64s

FEWEST_BINS = 4
CHANGE_EDGES = np.linspace(0, 1, 6)


def normalised_change(before: Int64s, after: Int64s, chosen: Int64s) -> Float64s:
    """How much each chosen word's probability changed, as a share of the largest such change."""
    change = np.abs(before[chosen] / before.sum() - after[chosen] / after.sum())
    return np.asarray(change / (change.max(initial=0) or 1))


def outcome_prediction(rates: Float64s, correct: Bools) -> Float64s:
    """From (trial, word) rates, the area under each word's ROC curve, from 0.5 to 1.

    A word that marks errors predicts as well as one that marks correct trials.

    >>> outcome_prediction(np.array([[3.0, 0], [1, 1], [1, 2]]), np.array([True, True, False]))
    array([0.75, 1.  ])
    """
    n_correct, n_errors = correct.sum(), (~correct).sum()
    if not (n_correct and n_errors):
        raise NotEnoughData("every trial has the same outcome.")
    ranks = stats.rankdata(rates, axis=0)[correct]
    area = (ranks.mean(axis=0) - (n_correct + 1) / 2) / n_errors
    return np.asarray(np.maximum(area, 1 - area))


def position_quartiles(indices: Int32s, positions: Float64s, chosen: Int64s) -> Float64s:
    """(chosen word, 3): the quartiles of the positions at which it came, or NaN if unknown."""
    usable = np.flatnonzero(np.isfinite(positions) & np.isin(indices, chosen))
    usable = usable[np.argsort(indices[usable], kind="stable")]
    firsts, lasts = (np.searchsorted(indices[usable], chosen + offset) for offset in (0, 1))
    quartiles = np.full((len(chosen), 3), np.nan)
    for row in np.flatnonzero(lasts > firsts):
        quartiles[row] = np.percentile(positions[usable[firsts[row] : lasts[row]]], (25, 50, 75))
    return quartiles


def like_counts(counts: Int64s) -> Int64s:
    """Strata of words whose counts, which are at least 1, differ by less than a fifth."""
    return np.asarray(np.floor(4 * np.log2(counts)), np.int64)


class Trend(NamedTuple):
    prediction: Float64s  # the middle of each bin
    change: Float64s  # its words' median
    chance: Float64s  # the mean of that over the permutations
    r: float
    p: float  # one-sided


def change_with_prediction(
    prediction: Float64s,
    change: Float64s,
    words_per_bin: int,
    strata: Int64s,
    n: int,
    rng: np.random.Generator,
) -> Trend:
    """The correlation of prediction with the median change, over bins of equally many words."""
    n_bins = len(change) // words_per_bin
    if n_bins < FEWEST_BINS:
        raise NotEnoughData(
            f"the trials have {len(change)} co-activation words, and this needs "
            f"{FEWEST_BINS * words_per_bin}. Use a longer bin or more units."
        )
    # Ties are many, and the words' own order may follow their counts.
    bins = np.array_split(np.lexsort((rng.random(len(change)), prediction)), n_bins)
    middles = np.array([(prediction[b].min() + prediction[b].max()) / 2 for b in bins])

    def medians(values: Float64s) -> Float64s:
        return np.stack([np.median(values[..., b], axis=-1) for b in bins], axis=-1)

    r = float(_correlation(middles, medians(change)))
    null = np.concatenate([medians(rows) for rows in _permuted(change, strata, n, rng)])
    p = share_as_large(r - 1e-9, _correlation(middles, null))  # a tie counts, however rounded
    return Trend(middles, medians(change), null.mean(axis=0), r, p)


class Overlap(NamedTuple):
    share: Float64s  # of the words in each bin of CHANGE_EDGES; NaN if it has none
    chance: Float64s  # (3, bin): the 2.5th, 50th and 97.5th percentiles of the permutations
    p: float  # one-sided, that the words in the zone changed more


def change_with_position(
    quartiles: Float64s,
    zone: tuple[float, float],
    change: Float64s,
    strata: Int64s,
    n: int,
    rng: np.random.Generator,
) -> Overlap:
    """The share of words whose interquartile range enters a zone, by how much they changed."""
    enters = ((quartiles[:, 0] <= zone[1]) & (quartiles[:, 2] >= zone[0])).astype(float)
    members = np.eye(len(CHANGE_EDGES) - 1)[np.digitize(change, CHANGE_EDGES[1:-1])]
    sizes = members.sum(axis=0)
    # A column for each bin's share, and a last one for the total change of the words in the zone.
    weights = np.column_stack([members / np.maximum(sizes, 1), change])
    found = enters @ weights
    null = np.concatenate([rows @ weights for rows in _permuted(enters, strata, n, rng)])
    chance = np.percentile(null[:, :-1], (2.5, 50, 97.5), axis=0)
    p = share_as_large(found[-1] - 1e-9, null[:, -1])  # a tie counts, however it was rounded
    return Overlap(np.where(sizes, found[:-1], np.nan), np.where(sizes, chance, np.nan), p)


def _permuted(
    values: Float64s, strata: Int64s, n: int, rng: np.random.Generator
) -> Iterator[Float64s]:
    """`n` rows in all, a few at a time to bound the memory."""
    groups = [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]
    for done in range(0, n, 500):
        rows = np.tile(values, (min(500, n - done), 1))
        for group in groups:
            rows[:, group] = rng.permuted(rows[:, group], axis=1)
        yield rows


def _correlation(x: Float64s, rows: Float64s) -> Float64s:
    """0 where either is constant."""
    dx, dy = x - x.mean(), rows - rows.mean(axis=-1, keepdims=True)
    scale = np.sqrt(dx @ dx * (dy**2).sum(axis=-1))
    return np.asarray((dy * dx).sum(axis=-1) / np.where(scale > 1e-12, scale, np.inf))
