"""Kinematic tuning curves, and how well they predict a unit's rate in held-out time."""

import numpy as np
from scipy import sparse

from bmiloop.analysis import _checks as check
from bmiloop.arrays import Float64s, Int64s

SENSITIVE = 0.1  # the quality above which the paper calls a unit sensitive to a variable
_FOLDS, _STRETCHES = 5, 25


def tuning_curves(rates: Float64s, labels: Int64s, n_bins: int | None = None) -> Float64s:
    """Find each unit's mean rate in each bin of a variable.

    Parameters
    ----------
    rates
        (window, unit) rates in Hz, or counts.
    labels
        Each window's bin, numbered from 0, as from `equal_bins`.
    n_bins
        The least number of bins to give. By default the last is the highest label's.

    Returns
    -------
    ndarray
        (bin, unit) means, in the unit of `rates`. An empty bin gets the unit's overall mean.

    Examples
    --------
    >>> tuning_curves(np.array([[1.0], [3], [8]]), np.array([0, 0, 2])).tolist()
    [[2.0], [4.0], [8.0]]
    """
    rates, labels = check.labelled("rates", rates, labels, signed=True)
    if n_bins is not None:
        n_bins = check.whole_number("n_bins", n_bins)
    occupancy = np.bincount(labels, minlength=n_bins or 0)[:, None]
    member = sparse.csr_array(
        (np.ones(len(labels)), (labels, np.arange(len(labels)))), (len(occupancy), len(labels))
    )
    curves: Float64s = member @ rates / np.maximum(occupancy, 1)
    if not occupancy.all():
        curves[occupancy[:, 0] == 0] = rates.mean(axis=0)
    return curves


def joint_labels(first: Int64s, second: Int64s) -> Int64s:
    """Combine the bins of two variables, such as position and speed, into a bin for each pair.

    Parameters
    ----------
    first, second
        Each window's bin of each variable, numbered from 0.

    Returns
    -------
    ndarray
        Each window's joint bin. Some of these may be empty.

    Examples
    --------
    >>> joint_labels(np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])).tolist()
    [0, 1, 2, 3]
    """
    first = check.whole_numbers("first", first, "window")
    second = check.whole_numbers("second", second, "window")
    check.same_length("window", {"first": first, "second": second})
    check.not_empty("second", second, "window")
    return np.asarray(first * (second.max() + 1) + second)


def quality(rates_hz: Float64s, labels: Int64s) -> Float64s:
    """Find each unit's quality Q: the share of its rate's variance that its tuning curve predicts.

    Each fifth of the data is predicted from the rest. A fifth is made of five long stretches, and
    not of scattered windows, since neighbouring windows share spikes once smoothed.

    Parameters
    ----------
    rates_hz
        (window, unit) rates in Hz, in order of time, as from `smoothed_rates`.
    labels
        Each window's bin, numbered from 0, as from `equal_bins`.

    Returns
    -------
    ndarray
        Each unit's Q: 1 for a perfect prediction, and about 0 or less for none. A unit whose rate
        never varies scores 0.

    Examples
    --------
    >>> labels = np.arange(100) % 4
    >>> quality(np.column_stack([5.0 * labels, np.ones(100)]), labels).tolist()
    [1.0, 0.0]
    """
    rates_hz, labels = check.labelled("rates_hz", rates_hz, labels, signed=True)
    check.not_empty("labels", labels, "window")
    fold = np.arange(len(labels)) * _STRETCHES // len(labels) % _FOLDS
    error = np.zeros(rates_hz.shape[1])
    for held_out in fold == np.arange(_FOLDS)[:, None]:
        curves = tuning_curves(rates_hz[~held_out], labels[~held_out], labels.max() + 1)
        error += np.square(rates_hz[held_out] - curves[labels[held_out]]).sum(axis=0)
    varies = np.ptp(rates_hz, axis=0) > 0
    return np.where(varies, 1 - error / np.where(varies, rates_hz.var(axis=0) * len(labels), 1), 0)
