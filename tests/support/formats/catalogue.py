"""Every writer, with what its format can hold."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from support.formats import matlab, sorters, tables, vendors


class Format(NamedTuple):
    writer: Callable
    has_pause: bool
    has_noise: bool
    has_tetrode: bool  # it says which units share an electrode

    def write(self, folder, made):
        """The path to read, and each unit that was written by its name there."""
        made = made if self.has_noise else made.without_noise()
        path, names = self.writer(folder, made)
        return path, dict(zip(names, made.units, strict=True))


FORMATS = {
    "nev": Format(vendors.write_nev, True, True, True),
    "plexon": Format(vendors.write_plexon, True, True, True),
    "plexon-signal": Format(
        partial(vendors.write_plexon, wires=2, shows_pause_by="signal"), True, True, True
    ),
    "nex": Format(vendors.write_nex, True, False, True),
    "spike2": Format(vendors.write_spike2, True, True, True),
    "neuralynx": Format(vendors.write_neuralynx, True, False, True),
    "neuralynx-signal": Format(
        partial(vendors.write_neuralynx, shows_pause_by="signal"), True, False, True
    ),
    "open-ephys": Format(vendors.write_open_ephys, True, False, True),
    "open-ephys-0.5": Format(partial(vendors.write_open_ephys, is_old=True), True, False, True),
    "nwb": Format(sorters.write_nwb, True, True, False),
    "phy": Format(sorters.write_phy, False, True, False),
    "klusters": Format(sorters.write_klusters, False, True, True),
    "klusters-other-order": Format(
        partial(sorters.write_klusters, pattern="a.{shank}.{kind}"), False, True, True
    ),
    "alf": Format(sorters.write_alf, False, True, False),
    "spikeinterface": Format(sorters.write_spikeinterface, False, True, False),
    "npz": Format(sorters.write_npz, False, True, False),
    "zarr": Format(sorters.write_zarr, False, True, False),
    "cell-explorer": Format(partial(matlab.write_cell_explorer, version=5), False, True, True),
    "cell-explorer-7.3": Format(
        partial(matlab.write_cell_explorer, version=7.3), False, True, True
    ),
    "nested": Format(partial(matlab.write_nested, version=5), False, True, True),
    "nested-7.3": Format(partial(matlab.write_nested, version=7.3), False, True, True),
    "csv": Format(tables.write_by_row, True, True, True),
    "xlsx": Format(partial(tables.write_by_row, suffix=".xlsx"), True, True, True),
    "csv-columns": Format(tables.write_by_column, False, False, True),
    "xlsx-columns": Format(partial(tables.write_by_column, suffix=".xlsx"), False, False, True),
}
