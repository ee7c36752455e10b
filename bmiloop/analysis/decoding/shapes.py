"""The shapes of phasic tuning curves: principal components, and classes by a parabola's fit."""

from typing import NamedTuple

import numpy as np
from scipy import stats
from sklearn.metrics import silhouette_score

from bmiloop.analysis import _checks as check
from bmiloop.analysis.decoding.modulation import PHASES
from bmiloop.arrays import Float64s

CLASSES = (
    "positive onset",
    "positive offset",
    "negative onset",
    "negative offset",
    "on/off",
    "duration",
    "unclassified",
)


class Shapes(NamedTuple):
    """The shape of each unit's phasic tuning curve.

    Attributes
    ----------
    curves
        (unit, phase) mean rates, each scaled to run from 0 to 1.
    linear, quadratic
        The coefficients of a parabola fitted to each curve, with phase running from -0.5 to 0.5.
    classes
        Each unit's class, one of `CLASSES`.
    """

    curves: Float64s
    linear: Float64s
    quadratic: Float64s
    classes: list[str]


def fit_shapes(trial_hz: Float64s) -> Shapes:
    """Classify each unit by the signs of a parabola fitted to its rate over the trial.

    A coefficient is tested by its spread over trials. The residuals of the mean curve would not do,
    because its 50 points are smoothed from a few windows and are far from independent.

    Parameters
    ----------
    trial_hz
        (trial, phase, unit) rates in Hz, from `phase_rates`.

    Returns
    -------
    Shapes
        The scaled curves, their coefficients and their classes.

    Examples
    --------
    >>> rising_and_peaked = np.column_stack([PHASES**2, PHASES * (1 - PHASES)])
    >>> fit_shapes(np.array([rising_and_peaked] * 3)).classes
    ['positive offset', 'duration']
    """
    trial_hz = check.numbers("trial_hz", trial_hz, "trial, phase, unit")
    check.not_empty("trial_hz", trial_hz, "trial")
    if trial_hz.shape[1] != len(PHASES):
        check.refuse("trial_hz", f"has {trial_hz.shape[1]} phases", "Give the 50 of phase_rates.")
    mean_hz = trial_hz.mean(axis=0)
    range_hz = np.where(np.ptp(mean_hz, axis=0) > 1e-9, np.ptp(mean_hz, axis=0), np.inf)
    fit = np.linalg.pinv(np.vander(PHASES - 0.5, 3))[:2]
    terms = fit @ trial_hz / range_hz  # (trial, quadratic and linear, unit)
    mean, error = terms.mean(axis=0), terms.std(axis=0, ddof=1) / np.sqrt(len(terms))
    significant = np.abs(mean) > stats.t.isf(0.025, len(terms) - 1) * error + 1e-9
    classes = [_name(*unit) for unit in zip(*mean, *significant, strict=True)]
    return Shapes(((mean_hz - mean_hz.min(axis=0)) / range_hz).T, mean[1], mean[0], classes)


def principal_components(curves: Float64s) -> tuple[Float64s, Float64s]:
    """Find the two shapes that best describe how the units' curves differ.

    Parameters
    ----------
    curves
        (unit, phase) curves, as in `Shapes.curves`.

    Returns
    -------
    components : ndarray
        (2, phase) principal components, each signed so that its largest value is positive.
    shares : ndarray
        The share of the variance that each explains.

    Examples
    --------
    >>> components, shares = principal_components(np.outer([1, 2, 3], PHASES))
    >>> components.shape, shares.round(3).tolist()
    ((2, 50), [1.0, 0.0])
    """
    curves = check.numbers("curves", curves, "unit, phase")
    check.not_empty("curves", curves, "unit")
    _, singular, components = np.linalg.svd(curves - curves.mean(axis=0), full_matrices=False)
    first = components[:2]
    signs = np.sign(first[np.arange(len(first)), np.abs(first).argmax(axis=1)])
    return first * signs[:, None], singular[:2] ** 2 / max(np.sum(singular**2), 1e-300)


def silhouette(shapes: Shapes) -> float:
    """Find whether the classes of shape are real clusters in the plane of the two coefficients.

    Parameters
    ----------
    shapes
        From `fit_shapes`.

    Returns
    -------
    float
        The silhouette score: near 1 for clusters, and near 0 if the classes only divide a
        continuum. NaN if there is one class, or as many as units.

    Examples
    --------
    >>> curves = np.column_stack([PHASES**2, PHASES**2, 1 - PHASES**2, 1 - PHASES**2])
    >>> round(silhouette(fit_shapes(np.array([curves] * 3))), 3)
    1.0
    """
    check.of_type("shapes", shapes, Shapes, "fit_shapes")
    if not 2 <= len(set(shapes.classes)) < len(shapes.classes):
        return np.nan
    points = np.column_stack([shapes.linear, shapes.quadratic])
    return float(silhouette_score(points, shapes.classes))


def _name(quadratic: float, linear: float, curved: bool, sloped: bool) -> str:
    """The class of a unit, from its two coefficients and whether each is significant."""
    if sloped and quadratic > 0:
        return "positive offset" if linear > 0 else "positive onset"
    if sloped:
        return "negative onset" if linear > 0 else "negative offset"
    if curved:
        return "on/off" if quadratic > 0 else "duration"
    return "unclassified"
