"""Subspace alignment (Elsayed et al. 2016): do two blocks vary along the same dimensions?

A block is its (trial, unit) rates.
"""

from collections.abc import Sequence

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.arrays import Float64s

_BATCH = 50  # random spaces in memory at once


def count_dimensions(blocks: Sequence[Float64s], share: float = 0.95) -> int:
    """The fewest principal components that hold this share of all the blocks' variance."""
    variances, _ = _components(np.concatenate(blocks))
    return int(np.searchsorted(np.cumsum(variances), share * variances.sum())) + 1


def count_spanned(block: Float64s) -> int:
    """How many components a block has. Any beyond these point nowhere in particular."""
    return int(np.linalg.matrix_rank(block - block.mean(axis=0)))


def alignment(source: Float64s, block: Float64s, n_dimensions: int) -> float:
    """The variance of `block` in the leading components of `source`, over that in its own.

    It is 1 if the two share their leading space, and 0 if they are orthogonal.

    >>> along_x, along_y = np.outer([0, 1, 2], [1, 0]), np.outer([0, 1, 2], [0, 1])
    >>> alignment(along_x, along_x, 1), alignment(along_x, along_y, 1)
    (1.0, 0.0)
    """
    if not 0 < n_dimensions <= count_spanned(source):
        raise NotEnoughData(f"the trials do not span {n_dimensions} dimensions.")
    space = _components(source)[1][:, :n_dimensions]
    return float(np.trace(space.T @ _scaled_covariance(block, n_dimensions) @ space))


def random_alignments(
    blocks: Sequence[Float64s], n_dimensions: int, n_spaces: int, rng: np.random.Generator
) -> Float64s:
    """(block, space) alignments with random spaces, drawn from all the blocks' covariance."""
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
    """The alignment of `block` with `first`, less that with `second`, from equally many trials.

    More trials give truer components, which capture more of any block. The larger source is
    thinned evenly, so that it still covers its whole time.
    """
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
