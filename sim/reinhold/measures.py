"""How a response rings, from the trace and from the weights, and how much of it returns."""

from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Float64s

from ..two_area.model import V1_SLOW, Circuit

_FEWEST_PEAKS = 3
_FAINTEST_PEAK = 1e-9  # of the highest


class Ringing(NamedTuple):
    """A damped oscillation."""

    frequency_hz: float
    damping_per_s: float


def slowest_mode(circuit: Circuit) -> Ringing:
    """Predict the linear model's ringing from its weights, by the eigenvalue that decays last."""
    weights, tau_s = circuit.weights()[:V1_SLOW, :V1_SLOW], circuit.tau_ms()[:V1_SLOW] / 1000
    eigenvalues = np.linalg.eigvals((weights - np.eye(V1_SLOW)) / tau_s[:, None])
    slowest = eigenvalues[eigenvalues.real.argmax()]
    return Ringing(float(abs(slowest.imag) / (2 * np.pi)), float(-slowest.real))


def measure_ringing(rate: Float64s) -> Ringing | None:
    """Measure the ringing of a rate sampled every ms, from its peaks. None with under three."""
    before, at, after = rate[:-2], rate[1:-1], rate[2:]
    faintest = _FAINTEST_PEAK * np.abs(rate).max()
    peaks = np.flatnonzero((at > before) & (at >= after) & (at > faintest))
    if len(peaks) < _FEWEST_PEAKS:
        return None
    before, at, after = before[peaks], at[peaks], after[peaks]
    # A parabola through three samples finds each peak between them.
    shift_ms = (before - after) / (2 * (before - 2 * at + after))
    time_s, height = (peaks + shift_ms) / 1000, at - (before - after) * shift_ms / 4
    period_s = np.polyfit(np.arange(len(peaks)), time_s, 1)[0]
    return Ringing(float(1 / period_s), float(-np.polyfit(time_s, np.log(height), 1)[0]))


def share_of(rate: Float64s, unsilenced: Float64s) -> float | None:
    """Mean firing, as a share of that in the unsilenced run. None if that run is silent."""
    whole = np.maximum(unsilenced, 0).mean()
    return float(np.maximum(rate, 0).mean() / whole) if whole > 0 else None
