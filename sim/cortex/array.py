"""An electrode array: which cells it hears, and their rates turned into spikes."""

from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Float32s, Float64s, Int32s, Int64s
from bmiloop.clock import NS_PER_S
from bmiloop.errors import InputError
from bmiloop.jit import kernel
from bmiloop.protocol.sim import SimSettings
from bmiloop.units import Unit

_SAMPLES_PER_MS = 30  # spikes fall on the samples of a 30 kHz clock, as on a Cerebus
_SORTABLE_HZ = 0.5  # nobody sorts a cell that is silent while they listen
_UNSORTED_SHARE = 0.3  # of a distant cell's spikes, which cross the threshold
_UNSORTED_HZ = 2.0
_NOISY_ELECTRODES = 0.1
_NOISE_HZ = 0.5


class _Channels(NamedTuple):
    """For each unit: `rate = share * its cell's rate + floor`, and where its next spike stands."""

    share: Float64s
    floor_hz: Float64s
    budget: Float64s  # the unit fires when its integrated rate has used this up
    dead_ms: Float64s  # what is left of its refractory period


class Array:
    def __init__(self, sim: SimSettings, rates_hz: Float32s, rng: np.random.Generator) -> None:
        """`rates_hz` are those of the excitatory cells, while the array is sorted."""
        rows: list[tuple[Unit, float, float]] = []
        for channel in range(1, sim.electrodes + 1):
            rows.append((Unit.on_channel(channel, 0), _UNSORTED_SHARE, _UNSORTED_HZ))
            rows += [(Unit.on_channel(channel, n + 1), 1, 0) for n in range(rng.integers(1, 3))]
            if rng.random() < _NOISY_ELECTRODES:
                rows.append((Unit.on_channel(channel, 255), 0, _NOISE_HZ))
        units, shares, floors_hz = zip(*rows, strict=True)
        audible = np.flatnonzero(rates_hz > _SORTABLE_HZ)
        if len(audible) < len(units):
            raise InputError(
                f"Only {len(audible)} excitatory cells fire with these settings, too few for "
                f"{sim.electrodes} electrodes. Lower sim.electrodes, or raise sim.n_e or sim.i_e."
            )
        self.units: list[Unit] = list(units)
        self.cells: Int32s = rng.choice(audible, len(units), replace=False).astype(np.int32)
        self._rng = rng
        self._refractory_ms = sim.refractory_ms
        budget, dead_ms = rng.exponential(size=len(units)), np.zeros(len(units))
        self._channels = _Channels(np.array(shares, float), np.array(floors_hz), budget, dead_ms)
        self._budgets: Float64s = np.empty(0)

    def record(self, start_ms: int, rates_hz: Float32s) -> tuple[Int64s, Int32s]:
        """The times and units of the spikes, given the (millisecond, unit) rates of `cells`."""
        if len(self._budgets) < rates_hz.size:  # enough for a spike of every unit in every step
            self._budgets = np.append(self._budgets, self._rng.exponential(size=2 * rates_hz.size))
        sample, unit = _fire(self._channels, rates_hz, self._budgets, self._refractory_ms)
        self._budgets = self._budgets[len(unit) :]
        whole_s, rest = divmod(sample + start_ms * _SAMPLES_PER_MS, 1000 * _SAMPLES_PER_MS)
        return whole_s * NS_PER_S + rest * NS_PER_S // (1000 * _SAMPLES_PER_MS), unit


@kernel
def _fire(
    channels: _Channels, rates_hz: Float32s, budgets: Float64s, refractory_ms: float
) -> tuple[Int64s, Int32s]:
    """A Poisson process with dead time, by rescaling time. No unit fires twice in a step."""
    share, floor_hz, budget, dead_ms = channels
    sample, fired = np.empty(rates_hz.size, np.int64), np.empty(rates_hz.size, np.int32)
    hazard = np.empty(len(share))
    n = 0
    for step in range(len(rates_hz)):
        for unit in range(len(share)):
            per_ms = (share[unit] * rates_hz[step, unit] + floor_hz[unit]) * 0.001
            # Raised by what the dead time takes away, so that the unit shows its cell's rate.
            hazard[unit] = per_ms / max(1 - per_ms * refractory_ms, 0.01)
        for unit in range(len(share)):
            budget[unit] -= hazard[unit] * max(1 - dead_ms[unit], 0)
            dead_ms[unit] = max(dead_ms[unit] - 1, 0)
        for unit in range(len(share)):
            if budget[unit] < 0:
                # Rounded down to a sample, and the dead time rounded up from there.
                within = max(int((1 + budget[unit] / hazard[unit]) * _SAMPLES_PER_MS), 0)
                within = min(within, _SAMPLES_PER_MS - 1)
                sample[n], fired[n] = step * _SAMPLES_PER_MS + within, unit
                budget[unit] = budgets[n]
                dead_ms[unit] = (within + 1) / _SAMPLES_PER_MS + refractory_ms - 1
                n += 1
    return sample[:n].copy(), fired[:n].copy()
