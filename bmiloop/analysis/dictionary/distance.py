"""How far apart two dictionaries are. Each is an array of counts of the same list of words."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import digamma

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis import _checks as check
from bmiloop.arrays import Float64s, Int32s, Int64s

_STRETCHES = 10  # how many `exchanged_counts` cuts the shorter epoch into


def hellinger(p: ArrayLike, q: ArrayLike) -> float:
    """Find the Hellinger distance between two dictionaries: sqrt(sum((sqrt(p) - sqrt(q))^2) / 2).

    Parameters
    ----------
    p, q
        The count or the share of each word, such as two rows of `Dictionary.counts`.

    Returns
    -------
    float
        0 for the same shares, and 1 if no word is in both. NaN if either is empty.

    Examples
    --------
    >>> hellinger([1, 0], [0, 3])
    1.0
    """
    a, b = (np.asarray(each, float) for each in _check_pair({"p": p, "q": q}))
    if not (a.sum() and b.sum()):
        return np.nan
    difference = np.sqrt(a / a.sum()) - np.sqrt(b / b.sum())
    return float(np.sqrt(min(difference @ difference / 2, 1)))


def posterior_kl_bits(alpha: ArrayLike, beta: ArrayLike) -> float:
    """Find the mean Kullback-Leibler divergence KL(p || q) when p and q have Dirichlet posteriors.

    Parameters
    ----------
    alpha, beta
        For p and for q, each word's count plus its prior.

    Returns
    -------
    float
        The posterior mean, in bits per word.

    Examples
    --------
    >>> round(posterior_kl_bits([5001, 5001], [2501, 7501]), 2)
    0.21
    """
    a, b = (np.asarray(each, float) for each in _check_pair({"alpha": alpha, "beta": beta}))
    if not (a.size and a.sum() > 0 and b.min() > 0):
        check.refuse("alpha or beta", "lacks a prior", "Add the prior, such as 1, to every count.")
    log_ratios = digamma(a + 1) - digamma(a.sum() + 1) - digamma(b) + digamma(b.sum())
    return float(a @ log_ratios / a.sum() / np.log(2))


def extrapolated_kl_bits(p_quarters: Int64s, q_quarters: Int64s) -> float:
    """Estimate what KL(p || q) would be with endless data, after Berkes et al. (2011).

    The posterior mean, with a prior of 1 for each word, is taken from the whole, the halves and the
    quarters. A quadratic in 1 / size through the three is read at 0.

    Parameters
    ----------
    p_quarters, q_quarters
        (4, word) counts of each epoch's words in each quarter of its data.

    Returns
    -------
    float
        The estimate, in bits per word.

    Examples
    --------
    >>> round(extrapolated_kl_bits(np.array([[500, 500]] * 4), np.array([[250, 750]] * 4)), 2)
    0.21
    """
    p_quarters = check.counts("p_quarters", p_quarters, "quarter, word")
    q_quarters = check.counts("q_quarters", q_quarters, "quarter, word")
    for name, quarters in (("p_quarters", p_quarters), ("q_quarters", q_quarters)):
        if len(quarters) != 4:
            check.refuse(name, f"has shape {quarters.shape}", "Give one row for each quarter.")
    check.same_length("word", {"p_quarters": p_quarters.T, "q_quarters": q_quarters.T})

    n_parts, means = (1, 2, 4), []
    for n in n_parts:
        p, q = (part.reshape(n, 4 // n, -1).sum(axis=1) + 1 for part in (p_quarters, q_quarters))
        means.append(np.mean([posterior_kl_bits(a, b) for a, b in zip(p, q, strict=True)]))
    return float(np.polyfit(n_parts, means, 2)[-1])


def kl_bits(p: Int64s, q: Int64s, rng: np.random.Generator, n_words: int | None = None) -> float:
    """Estimate the Kullback-Leibler divergence KL(p || q) between two dictionaries.

    This is `extrapolated_kl_bits` from random quarters, over the words that either has.

    Parameters
    ----------
    p, q
        The count of each word, such as two rows of `Dictionary.counts`.
    rng
        The source of random numbers, such as `np.random.default_rng(0)`.
    n_words
        The number of possible words, such as `2 ** n_units`, to give the unseen ones a prior too.

    Returns
    -------
    float
        Bits per word. For dictionaries that are nearly the same it can be a little below 0.

    Examples
    --------
    >>> round(kl_bits(np.array([5000, 5000]), np.array([2500, 7500]), np.random.default_rng(0)), 1)
    0.2
    """
    p, q = check.whole_numbers("p", p, "word"), check.whole_numbers("q", q, "word")
    check.same_length("word", {"p": p, "q": q})
    if not (p.any() or q.any()):
        raise NotEnoughData("neither epoch has any words.")
    seen = (p > 0) | (q > 0)
    n_seen = int(seen.sum())
    n_unseen = 0 if n_words is None else check.whole_number("n_words", n_words, n_seen) - n_seen
    p, q = (np.pad(_quarters(counts[seen], rng), ((0, 0), (0, n_unseen))) for counts in (p, q))
    return extrapolated_kl_bits(p, q)


def convergence_percent(before: ArrayLike, after: ArrayLike) -> Float64s:
    """Find how much nearer the task's dictionary is to the rest after it than to the rest before.

    Parameters
    ----------
    before, after
        The task's distance to each rest, in any one unit: single values, or arrays of one shape.

    Returns
    -------
    ndarray
        Their difference, in percent of the larger. Above 0, the later rest is nearer.

    Examples
    --------
    >>> float(convergence_percent(0.4, 0.3).round(6))
    25.0
    """
    old, new = check.paired({"before": before, "after": after})
    larger = np.maximum(old, new)
    return np.asarray(100 * (old - new) / np.where(larger > 0, larger, np.nan))


def bootstrap_distances(
    counts: Int64s, distance: Callable[[Int64s, Int64s], float], n: int, rng: np.random.Generator
) -> Float64s:
    """Find the paper's baseline for a distance: that between two resamples of one epoch's words.

    Resamples never hold a new word, so it is too low where many words are rare. `exchanged_counts`
    gives a fairer one.

    Parameters
    ----------
    counts
        The count of each word in the epoch.
    distance
        A function of two arrays of counts, such as `hellinger`.
    n
        The number of pairs to draw.
    rng
        The source of random numbers, such as `np.random.default_rng(0)`.

    Returns
    -------
    ndarray
        The distance within each pair.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> distances = bootstrap_distances(np.array([600, 400]), hellinger, 20, rng)
    >>> len(distances), bool(distances.max() < 0.1)
    (20, True)
    """
    counts, n = check.whole_numbers("counts", counts, "word"), check.whole_number("n", n)
    if not counts.any():
        raise NotEnoughData("the epoch has no words.")
    shares = counts[counts > 0] / counts.sum()
    return np.array([distance(*rng.multinomial(counts.sum(), shares, 2)) for _ in range(n)])


def exchanged_counts(
    first: Int32s, second: Int32s, n_words: int, n: int, rng: np.random.Generator
) -> Iterator[tuple[Int64s, Int64s]]:
    """Count two epochs' words as if the epochs did not differ, by dealing out their stretches anew.

    Each epoch keeps its length and each stretch stays whole, so this null allows for rare words,
    unequal epochs and bins that depend on each other.

    Parameters
    ----------
    first, second
        Each bin's word in each epoch, as in `Dictionary.indices`.
    n_words
        The number of words in the dictionary.
    n
        How many times to deal.
    rng
        The source of random numbers, such as `np.random.default_rng(0)`.

    Returns
    -------
    iterator of (ndarray, ndarray)
        For each deal, the count of each word in the first epoch and in the second.

    Raises
    ------
    NotEnoughData
        If an epoch has fewer than ten bins.

    Examples
    --------
    >>> first, second = np.zeros(10, int), np.ones(30, int)
    >>> [(a, b)] = exchanged_counts(first, second, 2, 1, np.random.default_rng(0))
    >>> int(a.sum()), (a + b).tolist()
    (10, [10, 30])
    """
    n_words, n = check.whole_number("n_words", n_words), check.whole_number("n", n)
    first = check.indices("first", check.numbers("first", first, "bin"), n_words, "words")
    second = check.indices("second", check.numbers("second", second, "bin"), n_words, "words")

    length = min(len(first), len(second)) // _STRETCHES
    if not length:
        raise NotEnoughData(f"an epoch has fewer than {_STRETCHES} bins. Use a shorter bin.")
    n_first, n_second = len(first) // length, len(second) // length
    dealt = np.concatenate([first[: n_first * length], second[: n_second * length]])
    stretches = sparse.csr_array(
        (np.ones(len(dealt), np.int64), (np.arange(len(dealt)) // length, dealt)),
        shape=(n_first + n_second, n_words),
    ).T
    left_over = np.bincount(first[n_first * length :], minlength=n_words)
    total = np.bincount(np.concatenate([first, second]), minlength=n_words)

    def deal() -> tuple[Int64s, Int64s]:
        counts = left_over + stretches @ (rng.permutation(n_first + n_second) < n_first)
        return counts, total - counts

    return (deal() for _ in range(n))


def _check_pair(named: dict[str, ArrayLike]) -> list[check.Array]:
    arrays = {name: check.counts(name, counts, "word") for name, counts in named.items()}
    check.same_length("word", arrays)
    return list(arrays.values())


def _quarters(counts: Int64s, rng: np.random.Generator) -> Int64s:
    """(4, word) counts of the same words, dealt at random into four equal parts."""
    left, parts = counts.copy(), []
    for n_parts in (4, 3, 2):
        parts.append(rng.multivariate_hypergeometric(left, int(left.sum()) // n_parts))
        left -= parts[-1]
    return np.array([*parts, left])
