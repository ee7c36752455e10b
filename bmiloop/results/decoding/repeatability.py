"""Does the tuning within one stretch of time repeat in the others? Drift cannot pass this test.

The windows are cut into stretches, and a unit is only compared with its own mean in the stretch.
So a trend that the behaviour shares with the rates counts for nothing. Only agreement between
stretches is scored, so neither does the likeness of neighbouring windows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, stats
from scipy.ndimage import gaussian_filter1d

from bmiloop.analysis.resampling import above_zero, share_as_large
from bmiloop.arrays import Float64s, Int64s
from bmiloop.results.options import Options

N_STRETCHES = 20
LEAST_FAST_SHARE = 0.1  # a variable with less is too slow to be told from drift
_SMOOTHING_BINS = 0.6  # the s.d. of a Gaussian; it steadies broad tuning, and spares narrow
_TIE = 1e-9  # keeps rounding from breaking a tie


class Repeatability(NamedTuple):
    """How well each unit's tuning repeats, in the real data and by chance."""

    curves: Float64s  # (stretch, unit, bin) tuning; a curve's squared length is a share of variance
    scores: Float64s  # each unit's agreement between stretches, which is 0 on average by chance
    by_chance: Float64s  # (shift, unit) the same, with the bins shifted within each stretch

    @property
    def p(self) -> float:
        """The p-value of all units together. They share each shift, and so keep correlations."""
        # Squared, so that a few tuned units are not lost among many others.
        totals = np.square(np.maximum([self.scores, *self.by_chance], 0)).sum(axis=1)
        return share_as_large(totals[0] - _TIE, totals[1:])

    @property
    def unit_p(self) -> Float64s:
        """The p-value of each unit."""
        pairs = zip(self.scores, self.by_chance.T, strict=True)
        return np.array([share_as_large(score - _TIE, null) for score, null in pairs])


def fast_share(sessions: Sequence[Int64s]) -> float:
    """Give the share of the labels' variance that lies within stretches, in the mean session."""
    cut = map(_cut, sessions)
    return float(np.mean([each.var(axis=1).mean() / (each.var() or 1) for each in cut]))


def measure_repeatability(
    counts: Int64s, labels: Int64s, n_shifts: int, rng: np.random.Generator
) -> Repeatability:
    """Find the tuning of (window, unit) counts to each window's bin, stretch by stretch."""
    in_bin = _cut(labels)[:, :, None] == np.unique(labels)  # (stretch, window, bin)
    length = in_bin.shape[1]
    weights = in_bin / (length * np.sqrt(np.maximum(in_bin.mean(axis=(0, 1)), _TIE)))
    spectrum = fft.rfft(weights, axis=1).conj()
    shifts = rng.integers(length, size=(N_STRETCHES, 1 + n_shifts))
    shifts[:, 0] = 0  # the real data
    curves = np.empty((N_STRETCHES, counts.shape[1], in_bin.shape[2]))
    scores = np.empty((1 + n_shifts, counts.shape[1]))
    for unit, own in enumerate(counts.T):
        stretches = _cut(own)
        spread = np.maximum(stretches.std(axis=1, keepdims=True), _TIE)
        z = (stretches - stretches.mean(axis=1, keepdims=True)) / spread
        # A circular cross-correlation gives each stretch's curve at every shift at once.
        at_every_shift = fft.irfft(spectrum * fft.rfft(z)[:, :, None], length, axis=1)
        curves[:, unit] = at_every_shift[:, 0]
        smooth = gaussian_filter1d(at_every_shift, _SMOOTHING_BINS, axis=2)
        drawn = smooth[np.arange(N_STRETCHES)[:, None], shifts]
        # Gaps between trials make real curves noisier than shifted ones, so size is divided out.
        scores[:, unit] = _agreement(drawn) / np.maximum(_products(drawn, drawn), _TIE)
    return Repeatability(curves, scores[0], scores[1:])


def join(sessions: Sequence[Repeatability]) -> Repeatability:
    """Treat the units of several sessions as one population."""
    return Repeatability(
        np.concatenate([each.curves for each in sessions], axis=1),
        np.concatenate([each.scores for each in sessions]),
        np.concatenate([each.by_chance for each in sessions], axis=1),
    )


def explained_variance(curves: Float64s) -> Float64s:
    """Give the share of each unit's variance that its tuning explains. Noise adds nothing to it."""
    n_pairs = (len(curves) - 1) * (len(curves) - 2)
    return _agreement(curves) / n_pairs


def minority_p(curves: Float64s, n_best: int) -> float:
    """Test whether the best few units explain more variance than all the others together.

    Each stretch in turn tests the units that the rest of the recording ranks highest.
    """
    leads = []
    for stretch, own in enumerate(curves):
        rest = curves[np.abs(np.arange(len(curves)) - stretch) > 1]
        explained = np.sum(own * rest.mean(axis=0), axis=1)
        best = np.argsort(-explained_variance(rest))[:n_best]
        leads.append(2 * explained[best].sum() - explained.sum())
    t = np.mean(leads) / max(stats.sem(leads), _TIE)
    return float(above_zero(stats.t.sf(t, len(leads) - 1)))


def count_shifts(options: Options, n_tests: int) -> int:
    """Give enough shifts for a p-value to reach 0.01, once it is corrected for `n_tests`."""
    return max(options.resamples, 100 * n_tests)


def _cut(values: Int64s) -> Int64s:
    """Equal (stretch, window) pieces. The last few windows are left over."""
    return values[: len(values) // N_STRETCHES * N_STRETCHES].reshape(N_STRETCHES, -1)


def _agreement(curves: Float64s) -> Float64s:
    """The sum of products over all pairs of stretches but neighbours, which share slow changes."""
    total = curves.sum(axis=0, keepdims=True)
    neighbours = 2 * _products(curves[1:], curves[:-1])
    return _products(total, total) - _products(curves, curves) - neighbours


def _products(first: Float64s, second: Float64s) -> Float64s:
    """Multiply two (stretch, any, bin) arrays, and sum over stretches and bins."""
    return np.asarray(np.einsum("sab,sab->a", first, second))
