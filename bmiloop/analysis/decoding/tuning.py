"""Kinematic tuning curves, and how well they predict a unit's rate in held-out time."""

import numpy as np
from scipy import sparse

from bmiloop.arrays import Float64s, Int64s

SENSITIVE = 0.1  # the quality above which the paper calls a unit sensitive to a variable
_FOLDS, _STRETCHES = 5, 25


def tuning_curves(rates: Float64s, labels: Int64s, n_bins: int | None = None) -> Float64s:
    """(bin, unit) means of (window, unit) rates or counts. An empty bin gets the unit's mean.

    >>> tuning_curves(np.array([[1.0], [3], [8]]), np.array([0, 0, 2])).tolist()
    [[2.0], [4.0], [8.0]]
    """
    occupancy = np.bincount(labels, minlength=n_bins or 0)[:, None]
    member = sparse.csr_array(
        (np.ones(len(labels)), (labels, np.arange(len(labels)))), (len(occupancy), len(labels))
    )
    curves: Float64s = member @ rates / np.maximum(occupancy, 1)
    if not occupancy.all():
        curves[occupancy[:, 0] == 0] = rates.mean(axis=0)
    return curves


def joint_labels(first: Int64s, second: Int64s) -> Int64s:
    """A bin for each pair of bins, as of position with speed."""
    return np.asarray(first * (second.max() + 1) + second)


def quality(rates_hz: Float64s, labels: Int64s) -> Float64s:
    """Each unit's Q: the share of its rate's variance that its tuning curve predicts.

    Each fifth of the data is predicted from the rest. A fifth is five long stretches, since
    neighbouring windows share spikes once smoothed. A unit whose rate never varies scores 0.
    """
    fold = np.arange(len(labels)) * _STRETCHES // len(labels) % _FOLDS
    error = np.zeros(rates_hz.shape[1])
    for held_out in fold == np.arange(_FOLDS)[:, None]:
        curves = tuning_curves(rates_hz[~held_out], labels[~held_out], labels.max() + 1)
        error += np.square(rates_hz[held_out] - curves[labels[held_out]]).sum(axis=0)
    varies = np.ptp(rates_hz, axis=0) > 0
    return np.where(varies, 1 - error / np.where(varies, rates_hz.var(axis=0) * len(labels), 1), 0)
