"""How far apart two dictionaries are. Each is an array of counts of the same list of words."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import digamma

from bmiloop.analysis import NotEnoughData
from bmiloop.arrays import Float64s, Int32s, Int64s

_STRETCHES = 10  # in the shorter epoch


def hellinger(p: ArrayLike, q: ArrayLike) -> float:
    """sqrt(sum((sqrt(p) - sqrt(q))^2) / 2): 0 for the same shares, 1 with no word in common.

    It is NaN if either is empty.

    >>> hellinger([1, 0], [0, 3])
    1.0
    """
    a, b = np.asarray(p, float), np.asarray(q, float)
    if not (a.sum() and b.sum()):
        return np.nan
    difference = np.sqrt(a / a.sum()) - np.sqrt(b / b.sum())
    return float(np.sqrt(min(difference @ difference / 2, 1)))


def posterior_kl_bits(alpha: ArrayLike, beta: ArrayLike) -> float:
    """The mean of KL(p || q) when p and q have Dirichlet posteriors: counts plus the prior."""
    a, b = np.asarray(alpha, float), np.asarray(beta, float)
    log_ratios = digamma(a + 1) - digamma(a.sum() + 1) - digamma(b) + digamma(b.sum())
    return float(a @ log_ratios / a.sum() / np.log(2))


def extrapolated_kl_bits(p_quarters: Int64s, q_quarters: Int64s) -> float:
    """KL(p || q) for endless data, from (4, word) counts, after Berkes et al. (2011).

    The posterior mean, with a prior of 1 for each word, is taken from the whole, the halves and the
    quarters. A quadratic in 1 / size through the three is read at 0.
    """
    n_parts, means = (1, 2, 4), []
    for n in n_parts:
        p, q = (part.reshape(n, 4 // n, -1).sum(axis=1) + 1 for part in (p_quarters, q_quarters))
        means.append(np.mean([posterior_kl_bits(a, b) for a, b in zip(p, q, strict=True)]))
    return float(np.polyfit(n_parts, means, 2)[-1])


def kl_bits(p: Int64s, q: Int64s, rng: np.random.Generator) -> float:
    """The extrapolated KL(p || q) per word, from random quarters, over the words that either has.

    For dictionaries that are nearly the same it can come out a little below 0.
    """
    seen = (p > 0) | (q > 0)
    return extrapolated_kl_bits(_quarters(p[seen], rng), _quarters(q[seen], rng))


def convergence_percent(before: ArrayLike, after: ArrayLike) -> Float64s:
    """From the task's distances to the rests before and after. Above 0, the later rest is nearer.

    >>> float(convergence_percent(0.4, 0.3).round(6))
    25.0
    """
    old, new = np.asarray(before, float), np.asarray(after, float)
    larger = np.maximum(old, new)
    return np.asarray(100 * (old - new) / np.where(larger > 0, larger, np.nan))


def bootstrap_distances(
    counts: Int64s, distance: Callable[[Int64s, Int64s], float], n: int, rng: np.random.Generator
) -> Float64s:
    """The paper's baseline: distances between pairs of resamples of one epoch's words.

    Resamples never hold a new word, so it is too low where many words are rare.
    """
    shares = counts[counts > 0] / counts.sum()
    return np.array([distance(*rng.multinomial(counts.sum(), shares, 2)) for _ in range(n)])


def exchanged_counts(
    first: Int32s, second: Int32s, n_words: int, n: int, rng: np.random.Generator
) -> Iterator[tuple[Int64s, Int64s]]:
    """Counts of two epochs, `n` times, with their stretches dealt out between them at random.

    `first` and `second` have each bin's word. Each epoch keeps its length and each stretch stays
    whole, so this null allows for rare words, unequal epochs and bins that depend on each other.
    """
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
    for _ in range(n):
        counts = left_over + stretches @ (rng.permutation(n_first + n_second) < n_first)
        yield counts, total - counts


def _quarters(counts: Int64s, rng: np.random.Generator) -> Int64s:
    left, parts = counts.copy(), []
    for n_parts in (4, 3, 2):
        parts.append(rng.multivariate_hypergeometric(left, int(left.sum()) // n_parts))
        left -= parts[-1]
    return np.array([*parts, left])
