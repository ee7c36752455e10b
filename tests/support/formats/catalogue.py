"""Every writer, with what its format can hold."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from support.formats import matlab, sorters, tables, vendors


class Format(NamedTuple):
    writer: Callable
    has_pause: bool = True
    has_noise: bool = True
    has_tetrode: bool = True  # it says which units share an electrode

    def write(self, folder, made):
        """The path to read, and each unit that was written by its name there."""
        made = made if self.has_noise else made.without_noise()
        path, names = self.writer(folder, made)
        return path, dict(zip(names, made.units, strict=True))


FORMATS = {
    "nev": Format(vendors.write_nev),
    "plexon": Format(vendors.write_plexon),
    "plexon-signal": Format(partial(vendors.write_plexon, wires=2, shows_pause_by="signal")),
    "nex": Format(vendors.write_nex, has_noise=False),
    "spike2": Format(vendors.write_spike2),
    "neuralynx": Format(vendors.write_neuralynx, has_noise=False),
    "neuralynx-signal": Format(
        partial(vendors.write_neuralynx, shows_pause_by="signal"), has_noise=False
    ),
    "open-ephys": Format(vendors.write_open_ephys, has_noise=False),
    "open-ephys-0.5": Format(partial(vendors.write_open_ephys, is_old=True), has_noise=False),
    "nwb": Format(sorters.write_nwb, has_tetrode=False),
    "phy": Format(sorters.write_phy, has_pause=False, has_tetrode=False),
    "klusters": Format(sorters.write_klusters, has_pause=False),
    "klusters-other-order": Format(
        partial(sorters.write_klusters, pattern="a.{shank}.{kind}"), has_pause=False
    ),
    "alf": Format(sorters.write_alf, has_pause=False, has_tetrode=False),
    "spikeinterface": Format(sorters.write_spikeinterface, has_pause=False, has_tetrode=False),
    "npz": Format(sorters.write_npz, has_pause=False, has_tetrode=False),
    "zarr": Format(sorters.write_zarr, has_pause=False, has_tetrode=False),
    "cell-explorer": Format(partial(matlab.write_cell_explorer, version=5), has_pause=False),
    "cell-explorer-7.3": Format(partial(matlab.write_cell_explorer, version=7.3), has_pause=False),
    "nested": Format(partial(matlab.write_nested, version=5), has_pause=False),
    "nested-7.3": Format(partial(matlab.write_nested, version=7.3), has_pause=False),
    "csv": Format(tables.write_by_row),
    "xlsx": Format(partial(tables.write_by_row, suffix=".xlsx")),
    "csv-columns": Format(tables.write_by_column, has_pause=False, has_noise=False),
    "xlsx-columns": Format(
        partial(tables.write_by_column, suffix=".xlsx"), has_pause=False, has_noise=False
    ),
}
