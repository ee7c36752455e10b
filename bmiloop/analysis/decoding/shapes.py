"""The shapes of phasic tuning curves: principal components, and classes by a parabola's fit."""

from typing import NamedTuple

import numpy as np
from scipy import stats
from sklearn.metrics import silhouette_score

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
    curves: Float64s  # (unit, phase), each scaled to run from 0 to 1
    linear: Float64s  # the coefficients of those curves, with time centred on the trial's middle
    quadratic: Float64s
    classes: list[str]


def fit_shapes(trial_hz: Float64s) -> Shapes:
    """Classify (trial, phase, unit) rates. A coefficient is tested by its spread over trials.

    The residuals of the mean curve would not do: its 50 points are smoothed from a few windows.
    """
    mean_hz = trial_hz.mean(axis=0)
    range_hz = np.where(np.ptp(mean_hz, axis=0) > 1e-9, np.ptp(mean_hz, axis=0), np.inf)
    fit = np.linalg.pinv(np.vander(PHASES - 0.5, 3))[:2]
    terms = fit @ trial_hz / range_hz  # (trial, quadratic and linear, unit)
    mean, error = terms.mean(axis=0), terms.std(axis=0, ddof=1) / np.sqrt(len(terms))
    significant = np.abs(mean) > stats.t.isf(0.025, len(terms) - 1) * error + 1e-9
    classes = [_name(*unit) for unit in zip(*mean, *significant, strict=True)]
    return Shapes(((mean_hz - mean_hz.min(axis=0)) / range_hz).T, mean[1], mean[0], classes)


def principal_components(curves: Float64s) -> tuple[Float64s, Float64s]:
    """The first two components of (unit, phase) curves, and the share of variance in each."""
    _, singular, components = np.linalg.svd(curves - curves.mean(axis=0), full_matrices=False)
    first = components[:2]
    signs = np.sign(first[np.arange(len(first)), np.abs(first).argmax(axis=1)])
    return first * signs[:, None], singular[:2] ** 2 / max(np.sum(singular**2), 1e-300)


def silhouette(shapes: Shapes) -> float:
    """Near 1 if the classes are clusters, and near 0 if they only divide a continuum."""
    if not 2 <= len(set(shapes.classes)) < len(shapes.classes):
        return np.nan
    points = np.column_stack([shapes.linear, shapes.quadratic])
    return float(silhouette_score(points, shapes.classes))


def _name(quadratic: float, linear: float, curved: bool, sloped: bool) -> str:
    if sloped and quadratic > 0:
        return "positive offset" if linear > 0 else "positive onset"
    if sloped:
        return "negative onset" if linear > 0 else "negative offset"
    if curved:
        return "on/off" if quadratic > 0 else "duration"
    return "unclassified"
