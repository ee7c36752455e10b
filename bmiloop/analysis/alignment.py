"""Subspace alignment (Elsayed et al. 2016): do two blocks vary along the same dimensions?

A block is its (trial, unit) rates.
"""

from collections.abc import Sequence

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis import _checks as check
from bmiloop.arrays import Float64s

_BATCH = 50  # random spaces in memory at once


def count_dimensions(blocks: Sequence[Float64s], share: float = 0.95) -> int:
    """Count the principal components that it takes to hold most of the blocks' variance.

    Parameters
    ----------
    blocks
        Each block's (trial, unit) rates in Hz. They are pooled.
    share
        How much of the variance to hold, from 0 to 1.

    Returns
    -------
    int
        The fewest components that hold it.

    Examples
    --------
    >>> count_dimensions([np.outer([0, 1, 2], [1, 0]), np.outer([0, 1, 2], [0, 1])])
    2
    """
    blocks = check.blocks("blocks", blocks)
    check.within("share", share, 0, 1)
    variances, _ = _components(np.concatenate(blocks))
    return int(np.searchsorted(np.cumsum(variances), share * variances.sum())) + 1


def count_spanned(block: Float64s) -> int:
    """Count the dimensions along which a block's trials vary at all.

    Principal components beyond this number point in arbitrary directions.

    Parameters
    ----------
    block
        (trial, unit) rates in Hz.

    Returns
    -------
    int
        The rank of the rates, once each unit's mean is taken off.

    Examples
    --------
    >>> count_spanned(np.outer([0, 1, 2], [1, 2, 3]))
    1
    """
    block = check.numbers("block", block, "trial, unit")
    return int(np.linalg.matrix_rank(block - block.mean(axis=0)))


def alignment(source: Float64s, block: Float64s, n_dimensions: int) -> float:
    """Find how well the leading principal components of one block capture the variance of another.

    Parameters
    ----------
    source
        The (trial, unit) rates in Hz that give the components.
    block
        The (trial, unit) rates in Hz whose variance is measured.
    n_dimensions
        How many components to use, as from `count_dimensions`.

    Returns
    -------
    float
        The variance of `block` in the components of `source`, over that in its own. It is 1 if the
        two share their leading space, and 0 if they are orthogonal.

    Raises
    ------
    NotEnoughData
        If `source` spans fewer dimensions, or `block` does not vary.

    Examples
    --------
    >>> along_x, along_y = np.outer([0, 1, 2], [1, 0]), np.outer([0, 1, 2], [0, 1])
    >>> alignment(along_x, along_x, 1), alignment(along_x, along_y, 1)
    (1.0, 0.0)
    """
    source, block = check.named_blocks({"source": source, "block": block})
    n_dimensions = check.whole_number("n_dimensions", n_dimensions)
    if not 0 < n_dimensions <= count_spanned(source):
        raise NotEnoughData(f"the trials do not span {n_dimensions} dimensions.")
    space = _components(source)[1][:, :n_dimensions]
    return float(np.trace(space.T @ _scaled_covariance(block, n_dimensions) @ space))


def random_alignments(
    blocks: Sequence[Float64s], n_dimensions: int, n_spaces: int, rng: np.random.Generator
) -> Float64s:
    """Find what `alignment` is by chance, with random spaces in place of a source block.

    The spaces are drawn from the covariance of all the blocks together, so that they favour the
    directions in which this population varies anyway.

    Parameters
    ----------
    blocks
        Each block's (trial, unit) rates in Hz.
    n_dimensions
        The dimensions of each space.
    n_spaces
        How many spaces to draw.
    rng
        The source of random numbers, such as `np.random.default_rng(0)`.

    Returns
    -------
    ndarray
        (block, space) alignments, from 0 to 1.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> random_alignments(rng.poisson(9, (2, 30, 8)), 3, 100, rng).shape
    (2, 100)
    """
    blocks = check.blocks("blocks", blocks)
    n_dimensions = check.whole_number("n_dimensions", n_dimensions)
    n_spaces = check.whole_number("n_spaces", n_spaces, least=1)
    variances, axes = _components(np.concatenate(blocks))
    # In the frame of the pooled components, a draw only has to be scaled.
    covariances = np.array(
        [(axes.T @ _scaled_covariance(block, n_dimensions) @ axes).ravel() for block in blocks]
    )
    alignments = []
    for first in range(0, n_spaces, _BATCH):
        draws = rng.standard_normal((min(_BATCH, n_spaces - first), len(axes), n_dimensions))
        spaces = np.linalg.qr(np.sqrt(variances)[:, None] * draws).Q
        projections = spaces @ spaces.transpose(0, 2, 1)
        alignments.append(covariances @ projections.reshape(len(spaces), -1).T)
    return np.concatenate(alignments, axis=1)


def matched_difference(
    first: Float64s, second: Float64s, block: Float64s, n_dimensions: int
) -> float:
    """Find with which of two sources a block is better aligned, from equally many trials of each.

    More trials give truer components, which capture more of any block. So the larger source is
    thinned, evenly, so that it still covers its whole time.

    Parameters
    ----------
    first, second
        The (trial, unit) rates in Hz of the two sources.
    block
        The (trial, unit) rates in Hz whose variance is measured.
    n_dimensions
        How many components to use. Fewer are used if a thinned source spans fewer.

    Returns
    -------
    float
        The `alignment` with `first`, less that with `second`.

    Examples
    --------
    >>> along_x, along_y = np.outer([0, 1, 2], [1, 0]), np.outer([0, 1, 2], [0, 1])
    >>> matched_difference(along_x, along_y, along_x, 1)
    1.0
    """
    first, second, block = check.named_blocks({"first": first, "second": second, "block": block})
    n_trials = min(len(first), len(second))
    one, other = (s[np.arange(n_trials) * len(s) // n_trials] for s in (first, second))
    n_dimensions = min(n_dimensions, count_spanned(one), count_spanned(other))
    return alignment(one, block, n_dimensions) - alignment(other, block, n_dimensions)


def _components(block: Float64s) -> tuple[Float64s, Float64s]:
    """Variances from the largest down, and their axes as columns."""
    variances, axes = np.linalg.eigh(np.cov(block, rowvar=False))
    return np.maximum(variances[::-1], 0), axes[:, ::-1]


def _scaled_covariance(block: Float64s, n_dimensions: int) -> Float64s:
    """The covariance, over the most variance that so many dimensions can hold."""
    if not (most := _components(block)[0][:n_dimensions].sum()):
        raise NotEnoughData("a block's rates are the same in every trial.")
    return np.asarray(np.cov(block, rowvar=False) / most)
