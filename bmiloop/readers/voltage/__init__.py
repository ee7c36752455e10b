"""Files of raw voltage. `spikes.py` detects their spikes, for whatever needs a `Recording`."""

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from bmiloop.errors import InputError
from bmiloop.readers import signatures
from bmiloop.readers.folders import holds_spikes, walk
from bmiloop.readers.nev import NEV_SIGNATURES
from bmiloop.readers.npy import NPY_SIGNATURE
from bmiloop.readers.vendors.neuralynx import NEURALYNX_SIGNATURE
from bmiloop.readers.vendors.nex import NEX_SIGNATURE
from bmiloop.readers.vendors.open_ephys import STRUCTURE
from bmiloop.readers.vendors.spike2 import is_spike2
from bmiloop.readers.voltage.file import VoltageFile
from bmiloop.readers.voltage.nsx import open_nsx
from bmiloop.readers.voltage.open_ephys import (
    CONTINUOUS,
    find_structure,
    may_have_spikes,
    open_continuous,
)
from bmiloop.readers.voltage.spikeglx import is_spikeglx, open_spikeglx
from bmiloop.text import open_input, reads_as_text
from bmiloop.units import list_names

if TYPE_CHECKING:  # at run time it would load pydantic, which most readers do not need
    from bmiloop.protocol.voltage import RawSettings

__all__ = ["VoltageFile", "open_voltage_file"]

_FLAT_SUFFIXES = ".dat", ".bin", ".raw"
_OTHER_FORMATS = (
    *NEV_SIGNATURES,
    NEURALYNX_SIGNATURE,
    NEX_SIGNATURE,
    NPY_SIGNATURE,
    *signatures.COMPRESSED,
    signatures.HDF5,
    signatures.LEGACY_OPEN_EPHYS,
    *signatures.MATLAB,
    signatures.NEX5,
    signatures.PLEXON,
    signatures.ZIP,
)


def open_voltage_file(
    path: Path,
    raw: "RawSettings | None" = None,
    *,
    step_ns: int = 100_000_000,
    spikes_first: bool = False,
    rate_hz: float | None = None,
) -> VoltageFile | None:
    """Open the voltage in this file or folder. None if it is something else, such as spikes.

    `raw` is the layout, in case it is flat binary, and `rate_hz` stands for its rate. If the file's
    clock was reset, later times are moved on by a whole number of `step_ns`. With `spikes_first`,
    a folder that also holds spikes, such as a sorter's output, gives None.
    """
    if path.name == STRUCTURE and path.is_file():
        path = path.parent
    if path.is_dir():
        found = None if spikes_first and holds_spikes(path) else _find_in(path)
        return open_voltage_file(found, raw, step_ns=step_ns, rate_hz=rate_hz) if found else None
    with open_input(path) as file:
        head = file.read(4096)
    if described := _open_described(path, head, step_ns):
        if rate_hz is not None or (raw and raw.model_dump(exclude_defaults=True)):
            note = f"{path} has its own layout and rate, so those that were given are not used."
            return replace(described, notes=(*described.notes, note))
        return described
    has_layout = bool(raw and raw.channels)
    if not has_layout and re.search(r"\.(nidq|obx)\.(bin|meta)$", path.name):
        raise InputError(
            f"{path} is SpikeGLX's file of other inputs than a probe. Name the .ap.bin. If it does "
            "hold electrodes, read the .bin as flat binary, with --set raw.channels=N."
        )
    may_be_flat = has_layout or path.suffix.lower() in _FLAT_SUFFIXES
    if not may_be_flat or head.startswith(_OTHER_FORMATS) or is_spike2(head) or reads_as_text(head):
        return None

    from bmiloop.readers.voltage.flat import open_flat  # only now, because it loads pydantic

    return open_flat(path, raw, rate_hz)


def _open_described(path: Path, head: bytes, step_ns: int) -> VoltageFile | None:
    """Open a file that has a header, or a description beside it."""
    if head.startswith(signatures.NSX):
        return open_nsx(path, step_ns)
    if is_spikeglx(path):
        return open_spikeglx(path)
    if path.name == CONTINUOUS and (structure := find_structure(path)):
        return open_continuous(path, structure, step_ns)
    return None


def _find_in(top: Path) -> Path | None:
    """The only stream of SpikeGLX or Open Ephys in this folder or below it."""
    found: dict[Path, Path] = {}  # by the name without its suffix, so that a pair counts once
    for folder, names in walk(top):
        for path in (folder / name for name in sorted(names, reverse=True) if name[0] != "."):
            if re.search(r"\.ap\.(c?bin|meta)$", path.name) or (
                path.name == CONTINUOUS and may_have_spikes(path)
            ):
                found[path.with_suffix("")] = path
    if len(found) > 1:
        listed = list_names((str(path.relative_to(top)) for path in found.values()), 10)
        raise InputError(f"{top} holds several files of voltage: {listed}. Name one.")
    return next(iter(found.values()), None)
