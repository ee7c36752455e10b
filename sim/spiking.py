"""Rates turned into spikes, for every simulated source."""

from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Float32s, Float64s, Int32s, Int64s
from bmiloop.clock import NS_PER_S
from bmiloop.jit import kernel

_SAMPLES_PER_MS = 30  # spikes fall on the samples of a 30 kHz clock, as on a Cerebus


class _Units(NamedTuple):
    """Each unit's rate, `share * its cell's rate + floor_hz`, and how near it is to firing."""

    share: Float64s
    floor_hz: Float64s
    budget: Float64s  # an exponential draw, less the hazard since the last spike; it fires at zero
    dead_ms: Float64s  # what is left of its refractory period


class SpikeGenerator:
    """Poisson spikes with a refractory period, from rates that change every millisecond.

    A unit fires at `share` times the rate that it is given, plus `floor_hz`.
    """

    def __init__(
        self, share: Float64s, floor_hz: Float64s, refractory_ms: float, rng: np.random.Generator
    ) -> None:
        self._rng = rng
        self._refractory_ms = refractory_ms
        budget, dead_ms = rng.exponential(size=len(share)), np.zeros(len(share))
        self._units = _Units(share, floor_hz, budget, dead_ms)
        self._budgets: Float64s = np.empty(0)  # draws made ahead, of which each spike takes one

    def fire(self, start_ms: int, rates_hz: Float32s) -> tuple[Int64s, Int32s]:
        """The times and units of the spikes, given (millisecond, unit) rates."""
        if len(self._budgets) < rates_hz.size:  # enough for a spike of every unit in every step
            self._budgets = np.append(self._budgets, self._rng.exponential(size=2 * rates_hz.size))
        sample, unit = _fire(self._units, rates_hz, self._budgets, self._refractory_ms)
        self._budgets = self._budgets[len(unit) :]
        whole_s, rest = divmod(sample + start_ms * _SAMPLES_PER_MS, 1000 * _SAMPLES_PER_MS)
        return whole_s * NS_PER_S + rest * NS_PER_S // (1000 * _SAMPLES_PER_MS), unit


@kernel
def _fire(
    units: _Units, rates_hz: Float32s, budgets: Float64s, refractory_ms: float
) -> tuple[Int64s, Int32s]:
    """A Poisson process with dead time, by rescaling time. No unit fires twice in a step."""
    share, floor_hz, budget, dead_ms = units
    sample, fired = np.empty(rates_hz.size, np.int64), np.empty(rates_hz.size, np.int32)
    hazard = np.empty(len(share))
    n = 0
    for step in range(len(rates_hz)):
        for unit in range(len(share)):
            per_ms = (share[unit] * rates_hz[step, unit] + floor_hz[unit]) * 0.001
            # The dead time would lower the unit's mean rate, so the hazard is raised to make up.
            hazard[unit] = per_ms / max(1 - per_ms * refractory_ms, 0.01)
        for unit in range(len(share)):
            budget[unit] -= hazard[unit] * max(1 - dead_ms[unit], 0)
            dead_ms[unit] = max(dead_ms[unit] - 1, 0)
        for unit in range(len(share)):
            if budget[unit] < 0:
                # The sample of this step in which the budget ran out. The dead time is counted
                # from that sample's end, so that no interval is shorter than the refractory period.
                within = max(int((1 + budget[unit] / hazard[unit]) * _SAMPLES_PER_MS), 0)
                within = min(within, _SAMPLES_PER_MS - 1)
                sample[n], fired[n] = step * _SAMPLES_PER_MS + within, unit
                budget[unit] = budgets[n]
                dead_ms[unit] = (within + 1) / _SAMPLES_PER_MS + refractory_ms - 1
                n += 1
    return sample[:n].copy(), fired[:n].copy()
