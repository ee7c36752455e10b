"""Other vendors' files, through neo.

Only four of neo's readers are used, because some others unpickle, download or load a library.
"""

import warnings
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.errors import InputError
from bmiloop.readers.collector import Collector
from bmiloop.readers.damage import damaged, explaining_damage
from bmiloop.readers.recording import Recording
from bmiloop.readers.times import samples_to_ns
from bmiloop.units import Unit

NEURALYNX_SUFFIXES = (".nse", ".ntt")

_PLEXON, _NEX, _SPIKE2, _NEURALYNX = "Plexon PLX", "NeuroExplorer NEX", "Spike2 SMR", "Neuralynx"
_FAR_TICK = 10**12


def find_vendor(path: Path, head: bytes) -> str | None:
    """The format of a file that begins with the bytes `head`, if it is one that neo reads here."""
    if head.startswith(b"######## Neuralynx") and path.suffix.lower() in NEURALYNX_SUFFIXES:
        return _NEURALYNX
    if head[2:12] == b"(C) CED 87":
        return _SPIKE2
    if b"\0" not in head:  # a text table may happen to begin with the same letters
        return None
    return {b"PLEX": _PLEXON, b"NEX1": _NEX}.get(head[:4])


def read_vendor(path: Path, vendor: str = _NEURALYNX) -> Recording:
    """Read a file in the format that `find_vendor` gave, or a folder of Neuralynx spike files."""
    collector = Collector(path, place_name="spike", span_advice="The file may be damaged.")
    # neo warns about signals and events, which are not read.
    with explaining_damage(path, f"a {vendor} file"), warnings.catch_warnings(action="ignore"):
        reader = _open(path, vendor)
        reader.parse_header()
        period_s = _period_s(reader)
        trains = list(_trains(path, reader, vendor))
    for name, ticks in trains:
        collector.add_train(Unit.named(name), samples_to_ns(path, ticks, period_s))
    notes = []
    if vendor == _PLEXON:
        # TSCounts in the header gives the number of spikes of each unit of each channel.
        counted = int(np.fromfile(path, "<i4", count=650, offset=256).sum())
        if counted > (found := sum(len(ticks) for _, ticks in trains)):
            notes.append(
                f"{path} holds {found:,} spikes, but its header counts {counted:,}. "
                "It may be cut short: compare it with the original."
            )
    return collector.finish(vendor, warnings=notes)


def _open(path: Path, vendor: str) -> Any:
    from neo import rawio

    if vendor == _PLEXON:
        return rawio.PlexonRawIO(str(path), progress_bar=False)
    if vendor == _NEX:
        return rawio.NeuroExplorerRawIO(str(path))
    if vendor == _SPIKE2:
        return rawio.Spike2RawIO(str(path), try_signal_grouping=False)
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    names = [file.name for file in files if file.suffix.lower() in NEURALYNX_SUFFIXES]
    return rawio.NeuralynxRawIO(str(files[0].parent), names, keep_original_times=True)


def _period_s(reader: Any) -> Fraction:
    """The exact length of a tick. neo gives only a float, so find the simple fraction behind it."""
    first_s, far_s = reader.rescale_spike_timestamp(np.array([0, _FAR_TICK]), "float64")
    period_s = (Fraction(far_s - first_s) / _FAR_TICK).limit_denominator(10**9)
    if period_s <= 0:
        raise ValueError("its clock does not run forwards")
    return period_s


def _trains(path: Path, reader: Any, vendor: str) -> Iterator[tuple[str, Int64s]]:
    channels = reader.header["spike_channels"]
    names = [str(name) for name in channels["id" if vendor in (_PLEXON, _SPIKE2) else "name"]]
    if len(set(names)) < len(names):
        raise InputError(f"{path} has two units of one name. Rename one, or name a single file.")
    # Left to itself, neo bounds a Neuralynx train with floats, and can lose the last spike.
    bounds_s = (-1e10, 1e10) if vendor == _NEURALYNX else (None, None)
    for index, name in enumerate(names):
        if vendor == _NEX and name.endswith("_wf") and name.removesuffix("_wf") in names:
            continue  # the same spikes again, with their waveforms
        for segment in range(reader.segment_count(0)):
            ticks = reader.get_spike_timestamps(0, segment, index, *bounds_s)
            if vendor == _NEX and len(ticks) < reader.spike_count(0, segment, index):
                raise damaged(path, f"a {vendor} file", f"spikes of {name} are missing")
            yield name, np.asarray(ticks)
