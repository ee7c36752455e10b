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
from bmiloop.analysis import _checks as check
from bmiloop.analysis.resampling import share_as_large
from bmiloop.arrays import Bools, Float64s, Int32s, Int64s

FEWEST_BINS = 4
CHANGE_EDGES = np.linspace(0, 1, 6)
_TIE = 1e-9  # a permutation this near to the real value equals it, but for rounding


def normalised_change(before: Int64s, after: Int64s, chosen: Int64s) -> Float64s:
    """Find how much each chosen word's probability changed between two epochs.

    Parameters
    ----------
    before, after
        The count of every word in each epoch, such as two rows of `Dictionary.counts`.
    chosen
        The places of the words of interest, or a true or false for every word.

    Returns
    -------
    ndarray
        The size of each chosen word's change, as a share of the largest among them.

    Examples
    --------
    >>> normalised_change(np.array([4, 2, 2]), np.array([1, 3, 4]), np.array([1, 2])).tolist()
    [0.5, 1.0]
    """
    before, after = check.counts("before", before, "word"), check.counts("after", after, "word")
    check.same_length("word", {"before": before, "after": after})
    chosen = check.numbers("chosen", chosen, "word")
    if chosen.dtype.kind == "b":
        check.same_length("word", {"before": before, "chosen": chosen})
    else:
        chosen = check.indices("chosen", chosen, len(before), "words", from_end=True)
    change = np.abs(before[chosen] / before.sum() - after[chosen] / after.sum())
    return np.asarray(change / (change.max(initial=0) or 1))


def outcome_prediction(rates: Float64s, correct: Bools) -> Float64s:
    """Find how well each word's rate in a trial predicts the trial's outcome.

    A word that marks errors predicts as well as one that marks correct trials.

    Parameters
    ----------
    rates
        (trial, word) rates, in Hz or any one unit.
    correct
        Whether each trial was correct.

    Returns
    -------
    ndarray
        The area under each word's ROC curve: 0.5 for no prediction, and 1 for a perfect one.

    Raises
    ------
    NotEnoughData
        If every trial has the same outcome.

    Examples
    --------
    >>> outcome_prediction(np.array([[3.0, 0], [1, 1], [1, 2]]), np.array([True, True, False]))
    array([0.75, 1.  ])
    """
    rates = check.numbers("rates", rates, "trial, word")
    correct = check.truths("correct", correct, "trial")
    check.same_length("trial", {"rates": rates, "correct": correct})
    n_correct, n_errors = correct.sum(), (~correct).sum()
    if not (n_correct and n_errors):
        raise NotEnoughData("every trial has the same outcome.")
    ranks = stats.rankdata(rates, axis=0)[correct]
    area = (ranks.mean(axis=0) - (n_correct + 1) / 2) / n_errors
    return np.asarray(np.maximum(area, 1 - area))


def position_quartiles(indices: Int32s, positions: Float64s, chosen: Int64s) -> Float64s:
    """Find where the animal was when each chosen word came.

    Parameters
    ----------
    indices
        Each bin's word, as in `Dictionary.indices`.
    positions
        The position in each bin, in any unit. NaN where it is not known.
    chosen
        The places in the dictionary of the words of interest.

    Returns
    -------
    ndarray
        (chosen word, 3) quartiles of its positions. NaN if it came at no known position.

    Examples
    --------
    >>> indices, positions = np.array([1, 0, 1, 1]), np.array([0, 9, 4, 8])
    >>> position_quartiles(indices, positions, np.array([1])).tolist()
    [[2.0, 4.0, 6.0]]
    """
    indices = check.whole_numbers("indices", indices, "bin")
    positions = check.numbers("positions", positions, "bin", nan_ok=True)
    check.same_length("bin", {"indices": indices, "positions": positions})
    chosen = check.whole_numbers("chosen", chosen, "word")
    usable = np.flatnonzero(np.isfinite(positions) & np.isin(indices, chosen))
    usable = usable[np.argsort(indices[usable], kind="stable")]
    firsts, lasts = (np.searchsorted(indices[usable], chosen + offset) for offset in (0, 1))
    quartiles = np.full((len(chosen), 3), np.nan)
    for row in np.flatnonzero(lasts > firsts):
        quartiles[row] = np.percentile(positions[usable[firsts[row] : lasts[row]]], (25, 50, 75))
    return quartiles


def like_counts(counts: Int64s) -> Int64s:
    """Group words that are about equally common, so that a test can permute within each group.

    Parameters
    ----------
    counts
        The count of each word, which must be above 0.

    Returns
    -------
    ndarray
        Each word's stratum. Counts in one stratum differ by less than a fifth.

    Examples
    --------
    >>> like_counts(np.array([1, 2, 100, 105])).tolist()
    [0, 4, 26, 26]
    """
    counts = check.counts("counts", counts, "word")
    if not counts.all():
        check.refuse("counts", "holds 0", "Leave out the words that never came.")
    return np.asarray(np.floor(4 * np.log2(counts)), np.int64)


class Trend(NamedTuple):
    """Whether the words that predict the outcome better changed more.

    Attributes
    ----------
    prediction
        The middle of each bin's range of prediction.
    change
        The median change of each bin's words.
    chance
        The mean of that over the permutations.
    r
        The correlation of `prediction` with `change`.
    p
        Its one-sided p-value.
    """

    prediction: Float64s
    change: Float64s
    chance: Float64s
    r: float
    p: float


def change_with_prediction(
    prediction: Float64s,
    change: Float64s,
    words_per_bin: int,
    strata: Int64s,
    n: int,
    rng: np.random.Generator,
) -> Trend:
    """Test whether words that predict a trial's outcome changed more between the rests.

    The words are sorted by prediction into bins of equal size, and each bin's median change is
    correlated with its prediction.

    Parameters
    ----------
    prediction
        Each word's `outcome_prediction`.
    change
        Each word's `normalised_change`.
    words_per_bin
        The least number of words in a bin.
    strata
        Each word's group, within which changes are permuted: `like_counts`, or zeros.
    n
        The number of permutations.
    rng
        The source of random numbers, such as `np.random.default_rng(0)`.

    Returns
    -------
    Trend
        The bins, their correlation and its p-value.

    Raises
    ------
    NotEnoughData
        If the words fill fewer than four bins.

    Examples
    --------
    >>> prediction, change = np.linspace(0.5, 1, 80), np.linspace(0, 1, 80)
    >>> rng = np.random.default_rng(0)
    >>> trend = change_with_prediction(prediction, change, 10, np.zeros(80, int), 99, rng)
    >>> round(trend.r, 3), trend.p
    (1.0, 0.01)
    """
    prediction = check.numbers("prediction", prediction, "word")
    change, strata = _check_words("prediction", prediction, change, strata)
    words_per_bin = check.whole_number("words_per_bin", words_per_bin, least=1)
    n = check.whole_number("n", n, least=1)

    n_bins = len(change) // words_per_bin
    if n_bins < FEWEST_BINS:
        raise NotEnoughData(
            f"the trials have {len(change)} co-activation words, and this needs "
            f"{FEWEST_BINS * words_per_bin}. Use a longer bin or more units."
        )
    # Many words predict equally well. Those ties are broken at random, because the order in which
    # the words were given may follow their counts.
    bins = np.array_split(np.lexsort((rng.random(len(change)), prediction)), n_bins)
    middles = np.array([(prediction[b].min() + prediction[b].max()) / 2 for b in bins])

    def medians(values: Float64s) -> Float64s:
        return np.stack([np.median(values[..., b], axis=-1) for b in bins], axis=-1)

    r = float(_correlation(middles, medians(change)))
    null = np.concatenate([medians(rows) for rows in _permuted(change, strata, n, rng)])
    p = share_as_large(r - _TIE, _correlation(middles, null))
    return Trend(middles, medians(change), null.mean(axis=0), r, p)


class Overlap(NamedTuple):
    """Whether the words that come in a zone of the maze changed more.

    Attributes
    ----------
    share
        For each bin of `CHANGE_EDGES`, the share of its words that enter the zone. NaN if it has
        none.
    chance
        (3, bin) percentiles of that share over the permutations: the 2.5th, 50th and 97.5th.
    p
        The one-sided p-value that the words in the zone changed no more than others.
    """

    share: Float64s
    chance: Float64s
    p: float


def change_with_position(
    quartiles: Float64s,
    zone: tuple[float, float],
    change: Float64s,
    strata: Int64s,
    n: int,
    rng: np.random.Generator,
) -> Overlap:
    """Test whether words that come in a zone of the maze changed more between the rests.

    A word is in the zone if the range between its lower and upper quartiles of position enters it.

    Parameters
    ----------
    quartiles
        (word, 3), from `position_quartiles`.
    zone
        The lower and upper end of the zone, in the unit of the positions.
    change
        Each word's `normalised_change`.
    strata
        Each word's group, within which words are permuted: `like_counts`, or zeros.
    n
        The number of permutations.
    rng
        The source of random numbers, such as `np.random.default_rng(0)`.

    Returns
    -------
    Overlap
        The share of words in the zone by how much they changed, and the p-value.

    Examples
    --------
    >>> change = np.linspace(0, 1, 50)
    >>> quartiles = change[:, None] + [-0.01, 0, 0.01]
    >>> rng = np.random.default_rng(0)
    >>> found = change_with_position(quartiles, (0.8, 1), change, np.zeros(50, int), 99, rng)
    >>> found.share.round(2).tolist(), found.p
    ([0.0, 0.0, 0.0, 0.1, 1.0], 0.01)
    """
    quartiles = check.numbers("quartiles", quartiles, "word, quartile", nan_ok=True)
    if quartiles.shape[1] != 3:
        check.refuse("quartiles", f"has shape {quartiles.shape}", "Give three for each word.")
    if np.shape(zone) != (2,) or not zone[0] <= zone[1]:
        check.refuse("zone", f"is {zone}", "Give its lower end, and then its upper.")
    change, strata = _check_words("quartiles", quartiles, change, strata)
    n = check.whole_number("n", n, least=1)

    enters = ((quartiles[:, 0] <= zone[1]) & (quartiles[:, 2] >= zone[0])).astype(float)
    members = np.eye(len(CHANGE_EDGES) - 1)[np.digitize(change, CHANGE_EDGES[1:-1])]
    sizes = members.sum(axis=0)
    # A column for each bin's share, and a last one for the total change of the words in the zone.
    weights = np.column_stack([members / np.maximum(sizes, 1), change])
    found = enters @ weights
    null = np.concatenate([rows @ weights for rows in _permuted(enters, strata, n, rng)])
    chance = np.percentile(null[:, :-1], (2.5, 50, 97.5), axis=0)
    p = share_as_large(found[-1] - _TIE, null[:, -1])
    return Overlap(np.where(sizes, found[:-1], np.nan), np.where(sizes, chance, np.nan), p)


def _check_words(
    name: str, measure: Float64s, change: Float64s, strata: Int64s
) -> tuple[Float64s, Int64s]:
    """The change and the stratum of each word that `measure` describes."""
    change = check.numbers("change", change, "word")
    strata = check.numbers("strata", strata, "word")
    check.same_length("word", {name: measure, "change": change, "strata": strata})
    return change, strata


def _permuted(
    values: Float64s, strata: Int64s, n: int, rng: np.random.Generator
) -> Iterator[Float64s]:
    """Permute the values within each stratum `n` times, a few rows at once to bound the memory."""
    groups = [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]
    for done in range(0, n, 500):
        rows = np.tile(values, (min(500, n - done), 1))
        for group in groups:
            rows[:, group] = rng.permuted(rows[:, group], axis=1)
        yield rows


def _correlation(x: Float64s, rows: Float64s) -> Float64s:
    """Pearson's r of `x` with each row, or 0 where either is constant."""
    dx, dy = x - x.mean(), rows - rows.mean(axis=-1, keepdims=True)
    scale = np.sqrt(dx @ dx * (dy**2).sum(axis=-1))
    return np.asarray((dy * dx).sum(axis=-1) / np.where(scale > 1e-12, scale, np.inf))
