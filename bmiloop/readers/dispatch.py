"""Tells what kind of recording a path holds, and calls its reader."""

from pathlib import Path

from bmiloop.errors import InputError
from bmiloop.readers.klusters import find_shanks, read_klusters
from bmiloop.readers.nev import NEV_SIGNATURES, read_nev
from bmiloop.readers.phy import PHY_FILES, SPIKE_TIMES, read_phy
from bmiloop.readers.recording import Recording
from bmiloop.readers.vendors import NEURALYNX_SUFFIXES, find_vendor, read_vendor
from bmiloop.text import is_text, open_input

_READABLE = (
    "bmiloop reads NWB, Phy/Kilosort, Klusters, Blackrock NEV, Plexon PLX, NeuroExplorer NEX, "
    "Spike2 SMR, Neuralynx NSE and NTT, and text tables with columns unit and time_s."
)
_HDF5 = b"\x89HDF\r\n\x1a\n"

# Files that we know by their first bytes but cannot read, and what to tell the user of each.
_REFUSALS: dict[bytes | tuple[bytes, ...], str] = {
    b"######## Neuralynx": (
        "is a Neuralynx file of events or signals, with no spikes, and not a Blackrock one. "
        "Name a .nse or .ntt file, or their folder."
    ),
    (b"NEURALSG", b"NEURALCD", b"BRSMPGRP"): (
        "is a Blackrock NSx file of continuous signals. Name the .nev file beside it."
    ),
    (
        b"PK\x03\x04",
        b"\x1f\x8b",
        b"\xfd7zXZ",
    ): "is compressed. Unpack it, or if it is a workbook, save it as CSV.",
    (b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file"): f"is a MATLAB file. {_READABLE}",
}
_WORKBOOK_SUFFIXES = {".xls", ".xlsb", ".xlsm", ".xlsx", ".ods", ".numbers"}
_PROPRIETARY_SUFFIXES = {".pl2", ".smrx"}


def read_recording(
    path: Path, *, step_ns: int = 100_000_000, sample_rate_hz: float | None = None
) -> Recording:
    r"""Read the spikes of a recording that another program wrote.

    A file is known by its content before its suffix, and a sorter's folder by its files' names.

    Parameters
    ----------
    path
        A spike table, an NWB or vendor's file, or the folder of Phy, Kilosort or Klusters.
    step_ns
        The loop's step, in nanoseconds. If a NEV file's clock was reset, later times are moved
        on by a whole number of steps, as in a live session.
    sample_rate_hz
        The sampling rate of Phy or Klusters, in Hz. It overrides any rate in their own files.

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
    folder = path.parent if path.name in PHY_FILES else path
    if (folder / SPIKE_TIMES).exists():
        return read_phy(folder, sample_rate_hz)
    if find_shanks(path):
        return read_klusters(path, sample_rate_hz)
    if not path.is_dir():
        return _read_file(path, step_ns)
    if any(file.suffix.lower() in NEURALYNX_SUFFIXES for file in path.iterdir()):
        return read_vendor(path)
    raise InputError(
        f"{path} is a folder with no session, no {SPIKE_TIMES} and no .res.N files. "
        "Name a recording in it."
    )


def _read_file(path: Path, step_ns: int) -> Recording:
    with open_input(path) as file:
        head = file.read(512)
    suffix = path.suffix.lower()

    if not head:
        raise InputError(f"{path} is empty. Check that it was saved or copied completely.")
    if suffix in _WORKBOOK_SUFFIXES and not is_text(head):
        raise InputError(f"{path} is a workbook. Save the sheet of spikes as CSV.")
    if vendor := find_vendor(path, head):
        return read_vendor(path, vendor)
    if suffix in _PROPRIETARY_SUFFIXES:
        raise InputError(
            f"{path} can be read only with its vendor's library. Export it as PLX, NEX or SMR."
        )
    for signatures, refusal in _REFUSALS.items():
        if head.startswith(signatures):
            raise InputError(f"{path} {refusal}")
    if head.startswith(NEV_SIGNATURES) or suffix == ".nev":
        return read_nev(path, step_ns)
    if head.startswith(_HDF5) or suffix == ".nwb":
        from bmiloop.readers.nwb import read_nwb  # only now, because it loads h5py

        return read_nwb(path)
    if not is_text(head):
        raise InputError(f"{path} is in an unknown format, or is text with NUL bytes. {_READABLE}")

    from bmiloop.readers.spike_table import read_table  # only now, because it loads numba

    return read_table(path)
