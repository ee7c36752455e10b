"""NWB files: units, epochs, trials and invalid times.

They are read with h5py alone, which starts quickly and needs none of a file's extensions.
"""

from dataclasses import replace
from itertools import compress
from pathlib import Path

import h5py

from bmiloop.errors import InputError
from bmiloop.readers.collector import Collector
from bmiloop.readers.damage import explaining_damage
from bmiloop.readers.hints import GIVE_TIME_UNIT, Hints
from bmiloop.readers.nwb.columns import FORMAT, is_plain, text
from bmiloop.readers.nwb.intervals import as_breaks, read_intervals
from bmiloop.readers.nwb.units import add_observed, add_spikes, find_tables, read_units
from bmiloop.readers.recording import Recording
from bmiloop.units import Unit

_CLOCK = "processing/bmiloop/clock"  # where our own exports keep the source's clock


def read_nwb(path: Path, hints: Hints) -> Recording:
    """Read the units. Epochs and trials become sheets, and invalid times become breaks."""
    collector = Collector(path, f"NWB's times should be seconds. {GIVE_TIME_UNIT}")
    with explaining_damage(path, FORMAT), h5py.File(path, "r") as file:
        if "nwb_version" not in file.attrs:
            raise InputError(
                f"{path} is an HDF5 file, but not NWB 2. "
                "Convert it to NWB, or export its spikes as a table of unit and time_s."
            )
        clock = {name: int(column[0]) for name, column in file.get(_CLOCK, {}).items()}
        origin_ns = clock.get("origin_ns", 0)
        tables = find_tables(collector, file, hints)
        targets: list[Unit] = []
        sheets = {
            key: read_intervals(path, table, origin_ns)
            for key, name in (("blocks", "epochs"), ("trials", "trials"), ("gaps", "invalid_times"))
            if (table := file.get(f"intervals/{name}")) is not None and len(table["id"])
        }
        for name, table in tables.items():
            prefix = f"{name.removeprefix('processing/')}/" if len(tables) > 1 else ""
            units = read_units(collector, table, prefix)
            add_spikes(collector, table, units, hints.period_s(path), origin_ns)
            add_observed(collector, table, units, hints.period_s(path), origin_ns)
            if is_plain(table, "is_target"):
                targets += compress(units, table["is_target"][:])
        if "gaps" in sheets:
            collector.coverage.marked += as_breaks(sheets.pop("gaps"))
        if clock:
            collector.cover(clock["start_ns"], clock["stop_ns"])
        format = f"NWB {text(file.attrs['nwb_version'])}"
    recording = collector.finish(format)
    return replace(recording, sheets=sheets, target=targets[0].name if targets else None)
