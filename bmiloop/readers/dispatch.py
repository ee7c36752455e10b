"""Tells what kind of recording a path holds, and calls its reader."""

import zipfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from bmiloop.errors import InputError
from bmiloop.readers.damage import explaining_damage
from bmiloop.readers.folders import format_of_file, formats_in, is_export, read_folder
from bmiloop.readers.hints import Hints, read_time_unit
from bmiloop.readers.nev import NEV_SIGNATURES, read_nev
from bmiloop.readers.npy import NPY_SIGNATURE
from bmiloop.readers.recording import Recording
from bmiloop.readers.signatures import (
    COMPRESSED,
    HDF5,
    LEGACY_OPEN_EPHYS,
    MATLAB,
    NEX5,
    PLEXON,
    ZIP,
)
from bmiloop.readers.sorters.spikeinterface import is_npz_sorting, read_spikeinterface
from bmiloop.readers.vendors.neuralynx import (
    NEURALYNX_SIGNATURE,
    is_neuralynx_spikes,
    read_neuralynx,
)
from bmiloop.readers.vendors.nex import NEX_SIGNATURE, read_nex
from bmiloop.readers.vendors.open_ephys import STRUCTURE
from bmiloop.readers.vendors.spike2 import is_spike2, read_spike2
from bmiloop.readers.voltage.spikes import detect_if_voltage
from bmiloop.text import is_text, open_input

_READABLE = (
    "bmiloop reads NWB, MATLAB, Phy/Kilosort, SpikeInterface, ALF, Klusters, Blackrock NEV, Plexon "
    "PLX, NeuroExplorer NEX, Spike2 SMR, Neuralynx, Open Ephys binary, and tables of spikes. "
    "It detects spikes in the voltage of SpikeGLX, Open Ephys, Blackrock NSx and flat binary."
)

# Files that we know by their first bytes but cannot read, and what to tell the user of each.
_REFUSALS: dict[bytes | tuple[bytes, ...], str] = {
    NEURALYNX_SIGNATURE: (
        "is a Neuralynx file of events or signals, with no spikes, and not a Blackrock one. "
        "Name a .nse, .nst or .ntt file, or their folder."
    ),
    NEX5: "is a NEX5 file, which bmiloop does not read. In NeuroExplorer, save it as .nex.",
    LEGACY_OPEN_EPHYS: (
        "is in the legacy Open Ephys format, which bmiloop does not read. Record in the binary "
        "format, or export the spikes as a table of unit and time_s."
    ),
    NPY_SIGNATURE: (
        "is a NumPy array, but not one of a sorter's files. Name the sorter's folder, with all its "
        "files, or save the spikes as a table of unit and time_s."
    ),
    COMPRESSED: "is compressed. Unpack it.",
}
_REFUSALS_BY_SUFFIX = {
    **dict.fromkeys(
        [".xls", ".xlsb", ".ods", ".numbers"],
        "is a workbook that bmiloop does not read. Save it as .xlsx or CSV.",
    ),
    **dict.fromkeys(
        [".pl2", ".smrx"],
        "can be read only with its vendor's library. Export it as PLX, NEX or SMR.",
    ),
    ".mat": "is damaged, or older than MATLAB 5. In MATLAB, save it again with -v7.",
    ".xlsx": "is damaged, or has a password. In Excel, save it again without one.",
    **dict.fromkeys(
        [".pkl", ".pickle"],
        "is a pickle, which could run code and is never read. Save the spikes as a table.",
    ),
}


def read_recording(
    path: Path,
    *,
    step_ns: int = 100_000_000,
    sample_rate_hz: float | None = None,
    time_unit: str | None = None,
    select: str | None = None,
    settings: Mapping[str, object] | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Recording:
    r"""Read the spikes of a recording that another program wrote.

    A file is known by its content before its suffix, and a sorter's folder by its files' names.
    In a file of raw voltage, the spikes are detected first.

    Parameters
    ----------
    path
        A spike table, an NWB, MATLAB or vendor's file, or the folder of a sorter or a recording.
    step_ns
        The loop's step, in nanoseconds. If a NEV file's clock was reset, later times are moved
        on by a whole number of steps, as in a live session.
    sample_rate_hz
        The sampling rate, in Hz, where times are sample numbers. It overrides the files' own.
    time_unit : {"s", "ms", "us", "samples"}
        What the times of a table, or of a MATLAB, NWB or ALF file, are in. By default seconds,
        unless the name of their column or variable says otherwise.
    select
        Which of several MATLAB variables, sheets, NWB tables or segments holds the spikes.
    settings
        For a file of voltage, the `raw.` and `detect.` keys, such as {"raw.channels": 4}.
    on_progress
        For a file of voltage, a function to call with the fraction that has been searched.

    Returns
    -------
    Recording
        The units, and their spikes in time order, in nanoseconds on the file's own clock.

    Raises
    ------
    InputError
        If the file cannot be read. The message says where and why.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "spikes.csv")
    ...     _ = path.write_text("unit,time_s\nb,0.25\na,0.5\nb,1\n")
    ...     recording = read_recording(path)
    >>> [unit.name for unit in recording.units], recording.spike_counts
    (['a', 'b'], (1, 2))
    >>> for time_ns, unit in recording.chunks():
    ...     print(time_ns.tolist(), unit.tolist())
    [250000000, 500000000, 1000000000] [1, 0, 1]
    """
    hints = Hints(sample_rate_hz, read_time_unit(time_unit), select, settings)
    if recording := detect_if_voltage(path, step_ns, hints, on_progress):
        return recording
    recording = _read_spikes(path, step_ns, hints)
    return replace(recording, warnings=(*recording.warnings, *hints.describe_unused(path)))


def _read_spikes(path: Path, step_ns: int, hints: Hints) -> Recording:
    if path.name == STRUCTURE and path.is_file():
        path = path.parent
    if not path.is_dir():
        return _read_file(path, step_ns, hints)
    if is_export(path) and not formats_in(path):
        return _read_file(path / "spikes.csv", step_ns, hints)
    if recording := read_folder(path, hints):
        return recording
    raise InputError(
        f"{path} is a folder with no session, no spikes of a sorter, Neuralynx or Open Ephys, "
        "and no voltage of SpikeGLX or Open Ephys that is fast enough for spikes. "
        "Name a recording in it."
    )


def _read_file(path: Path, step_ns: int, hints: Hints) -> Recording:
    with open_input(path) as file:
        head = file.read(512)
    if format := format_of_file(path):
        return format.read(path, hints)
    if not head:
        raise InputError(f"{path} is empty. Check that it was saved or copied completely.")
    if recording := _read_binary(path, head, step_ns, hints):
        return recording
    if not (is_text(head) or head.startswith(ZIP)):
        raise InputError(f"{path} is in an unknown format, or is text with NUL bytes. {_READABLE}")

    from bmiloop.readers.spike_table import read_table  # only now, because it loads numba

    return read_table(path, hints)


def _read_binary(path: Path, head: bytes, step_ns: int, hints: Hints) -> Recording | None:
    """Read or refuse any file but a table. Some readers are imported late, for their libraries."""
    suffix = path.suffix.lower()
    is_binary = b"\0" in head  # a text table may happen to begin with the same letters
    if is_neuralynx_spikes(path, head):
        return read_neuralynx(path)
    if is_spike2(head):
        return read_spike2(path)
    if is_binary and head.startswith(NEX_SIGNATURE):
        return read_nex(path)
    if is_binary and head.startswith(PLEXON):
        from bmiloop.readers.vendors.plexon import read_plexon

        return read_plexon(path)
    if head.startswith(MATLAB):
        from bmiloop.readers.matlab import read_matlab

        return read_matlab(path, hints)
    for signatures, refusal in _REFUSALS.items():
        if head.startswith(signatures):
            raise InputError(f"{path} {refusal}")
    if head.startswith(NEV_SIGNATURES) or suffix == ".nev":
        return read_nev(path, step_ns)
    if head.startswith(HDF5) or suffix == ".nwb":
        from bmiloop.readers.nwb import read_nwb

        return read_nwb(path, hints)
    if head.startswith(ZIP):
        with (
            explaining_damage(path, "a workbook or a zip archive"),
            zipfile.ZipFile(path) as archive,
        ):
            members = archive.namelist()
        if is_npz_sorting(members):
            return read_spikeinterface(path, hints)
        from bmiloop.readers.table.workbook import is_workbook  # only now, as few files need it

        if is_workbook(path):
            return None
        if suffix not in _REFUSALS_BY_SUFFIX:
            raise InputError(
                f"{path} is compressed, and is neither an .xlsx workbook nor a sorting of "
                "SpikeInterface. Unpack it, or save its spikes as a table of unit and time_s."
            )
    if suffix in _REFUSALS_BY_SUFFIX and not is_text(head):
        raise InputError(f"{path} {_REFUSALS_BY_SUFFIX[suffix]}")
    return None
