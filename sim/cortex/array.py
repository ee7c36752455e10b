"""An electrode array: which cells it hears, and their rates turned into spikes."""

import numpy as np

from bmiloop.arrays import Float32s, Int32s, Int64s
from bmiloop.errors import InputError
from bmiloop.protocol.sim import SimSettings
from bmiloop.units import Unit

from ..spiking import SpikeGenerator

_SORTABLE_HZ = 0.5  # an experimenter would not find a cell that fires less than this
# An electrode's unsorted events are a share of one distant cell's spikes, plus a steady rate.
_UNSORTED_SHARE = 0.3
_UNSORTED_HZ = 2.0
_NOISY_ELECTRODES = 0.1  # the share of the electrodes that also have a unit of pure noise
_NOISE_HZ = 0.5


class ElectrodeArray:
    """Electrodes in the cortex, with one or two sorted units on each, named as on a Cerebus.

    `rates_hz` are the excitatory cells' mean rates, which decide the cells that can be found.
    `cells` then holds the cell behind each of `units`.
    """

    def __init__(self, sim: SimSettings, rates_hz: Float32s, rng: np.random.Generator) -> None:
        rows: list[tuple[Unit, float, float]] = []  # each with its share of a cell, and its floor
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
        self._generator = SpikeGenerator(
            np.array(shares, float), np.array(floors_hz), sim.refractory_ms, rng
        )

    def record(self, start_ms: int, rates_hz: Float32s) -> tuple[Int64s, Int32s]:
        """The times and units of the spikes, given the (millisecond, unit) rates of `cells`."""
        return self._generator.fire(start_ms, rates_hz)
