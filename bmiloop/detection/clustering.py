"""Clusters of any number and size, told apart by a valley between them.

The points are cut into many small parts, and two are joined wherever their density has no dip on
the line between them. That is the idea of Magland and Barnett (2015).
"""

from collections.abc import Iterable
from itertools import combinations

import numpy as np

from bmiloop.arrays import Float32s, Int64s

_DIMENSIONS = 8
_POINTS_PER_PART, _MOST_PARTS = 15, 24
_MOST_FITTED = 4000  # points. Any others go to the nearest part
_VALLEY_SHARE = 0.7  # a valley must be below this share of the lower peak
_LEAST_DIP_SD = 2.5  # and so far below it, by the counting error


def find_clusters(points: Float32s) -> Int64s:
    """A label from 0 for each row. The same points always give the same labels."""
    n_parts = min(len(points) // _POINTS_PER_PART, _MOST_PARTS)
    if n_parts < 2:
        return np.zeros(len(points), np.int64)
    stride = -(-len(points) // _MOST_FITTED)
    centred = points - points[::stride].mean(axis=0)
    _, directions = np.linalg.eigh(centred[::stride].T @ centred[::stride])
    features = centred @ directions[:, -_DIMENSIONS:]
    labels = _nearest(features, _k_means(features[::stride], n_parts))
    _join(features, labels)
    return np.unique(labels, return_inverse=True)[1]


def _k_means(points: Float32s, n_parts: int) -> Float32s:
    rng = np.random.default_rng(0)
    centres = points[:1]
    for _ in range(n_parts - 1):
        # By distance, and not its square, so that stray points do not take all the centres.
        distance = np.linalg.norm(points - centres[_nearest(points, centres)], axis=1) + 1e-9
        chosen = rng.choice(len(points), p=distance.astype(float) / distance.sum(dtype=float))
        centres = np.vstack([centres, points[chosen]])
    for _ in range(10):
        labels = _nearest(points, centres)
        centres = np.array([points[labels == part].mean(axis=0) for part in np.unique(labels)])
    return centres


def _nearest(points: Float32s, centres: Float32s) -> Int64s:
    labels: Int64s = ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
    return labels


def _join(points: Float32s, labels: Int64s) -> None:
    """Join parts in `labels`, the nearest first, until a valley lies between every two."""
    parts = {part: points[labels == part] for part in np.unique(labels).tolist()}
    centres = {part: np.median(members, axis=0) for part, members in parts.items()}

    def distances(pairs: Iterable[tuple[int, int]]) -> dict[tuple[int, int], float]:
        return {(a, b): float(((centres[a] - centres[b]) ** 2).sum()) for a, b in pairs}

    untested = distances(combinations(parts, 2))
    while untested:
        a, b = min(untested, key=untested.__getitem__)
        del untested[a, b]
        line = centres[b] - centres[a]
        if not _has_valley(parts[a] @ line, parts[b] @ line):
            labels[labels == b] = a
            parts[a] = np.vstack([parts[a], parts.pop(b)])
            centres[a] = np.median(parts[a], axis=0)
            untested = {pair: d for pair, d in untested.items() if a not in pair and b not in pair}
            untested |= distances((a, other) for other in parts if other != a)


def _has_valley(lower: Float32s, upper: Float32s) -> bool:
    """Whether the density of both together dips between the two."""
    both = np.sort(np.concatenate([lower, upper]))
    low, high = np.median(lower), np.median(upper)
    # Counts in narrow windows show the valley between large clusters, and wide ones the rest.
    for share in (0.06, 0.12, 0.25):
        half, places = share * (high - low), np.linspace(low, high, 25)
        counts = np.searchsorted(both, places + half) - np.searchsorted(both, places - half)
        peak = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
        is_deep = counts < _VALLEY_SHARE * peak
        if np.any(is_deep & (peak - counts > _LEAST_DIP_SD * np.sqrt(peak + counts))):
            return True
    return False
