"""Whether a measure changed when the BMI block began, by more than its own drift explains."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

from bmiloop.analysis.resampling import above_zero
from bmiloop.arrays import Bools, Float64s

FEWEST_BATCHES = 8  # in each block
MOST_BATCHES = 64
# How much variance a random walk may add from one batch to the next, as a multiple of the noise's.
_WALK_RATIOS = 0, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 30


class Step(NamedTuple):
    """How the BMI block's batches differ from the others. Each field has a value a measure."""

    difference: Float64s  # of the means
    margin: Float64s  # half the width of its 95% interval, which does not allow for drift
    difference_p: Float64s  # by Welch's t-test, two-sided
    drift_p: Float64s  # that drift alone gave the course
    p: Float64s  # the larger of the two


def measure_step(values: Float64s, times: Float64s, in_bmi: Bools, least_variance: float) -> Step:
    """Test the (batch, measure) values, whose batches have these times in any unit.

    The noise of a batch is taken to have at least `least_variance`, which must be above 0.
    """
    blocks = values[in_bmi], values[~in_bmi]
    errors = [np.maximum(x.var(axis=0, ddof=1), least_variance) / len(x) for x in blocks]
    error = errors[0] + errors[1]
    freedom = error**2 / sum(e**2 / (len(x) - 1) for e, x in zip(errors, blocks, strict=True))
    difference = blocks[0].mean(axis=0) - blocks[1].mean(axis=0)
    welch_p = above_zero(2 * stats.t.sf(np.abs(difference) / np.sqrt(error), freedom))
    margin = stats.t.ppf(0.975, freedom) * np.sqrt(error)
    drift_p = above_zero(_drift_p(values, times, in_bmi, least_variance))
    return Step(difference, margin, welch_p, drift_p, np.maximum(welch_p, drift_p))


def _drift_p(values: Float64s, times: Float64s, in_bmi: Bools, least_variance: float) -> Float64s:
    """An F-test for a step or a change of slope, by generalized least squares.

    Drift is a straight line through both blocks, plus a random walk. The walk's size is unknown,
    so p is averaged over sizes, each weighted by its restricted likelihood.
    """
    n = len(times)
    t = (times - times.min()) / np.ptp(times) * (n - 1)
    design = np.column_stack([np.ones(n), t, in_bmi, in_bmi * (t - t[in_bmi].min())])
    freedom = n - design.shape[1]
    log_likelihoods, tails = [], []
    for ratio in _WALK_RATIOS:
        root = np.linalg.cholesky(np.eye(n) + ratio * np.minimum.outer(t, t))
        basis, triangle = np.linalg.qr(linalg.solve_triangular(root, design, lower=True))
        white = linalg.solve_triangular(root, values, lower=True)
        fitted = basis.T @ white  # the last two rows are what the step and the slope add
        residual = ((white - basis @ fitted) ** 2).sum(axis=0)
        variance = np.maximum(residual / freedom, least_variance)
        log_determinant = np.log(np.abs([*root.diagonal(), *triangle.diagonal()])).sum()
        misfit = freedom * np.log(variance) + residual / variance
        log_likelihoods.append(-log_determinant - misfit / 2)
        tails.append(stats.f.sf((fitted[2:] ** 2).mean(axis=0) / variance, 2, freedom))
    weights = np.exp(log_likelihoods - np.max(log_likelihoods, axis=0))
    return np.asarray(np.minimum(np.average(tails, axis=0, weights=weights), 1))
