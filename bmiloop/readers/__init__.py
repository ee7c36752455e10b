"""Readers of recordings that other programs wrote."""

from pathlib import Path

from bmiloop.errors import InputError
from bmiloop.readers import klusters, nev, phy, vendors
from bmiloop.readers.recording import Recording
from bmiloop.text import is_text, open_input

__all__ = ["Recording", "read_recording"]

_READABLE = (
    "bmiloop reads NWB, Phy/Kilosort, Klusters, Blackrock NEV, Plexon PLX, NeuroExplorer NEX, "
    "Spike2 SMR, Neuralynx NSE and NTT, and text tables with columns unit and time_s."
)
_HDF5 = b"\x89HDF\r\n\x1a\n"

# What a file that cannot be read is, by how it begins.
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
_CLOSED_SUFFIXES = {".pl2", ".smrx"}


def read_recording(
    path: Path, *, step_ns: int = 100_000_000, sample_rate_hz: float | None = None
) -> Recording:
    """Read a file or a sorter's folder. A file's content chooses the reader before its suffix.

    If the file's clock was reset, later times are moved on by a whole number of `step_ns`.
    `sample_rate_hz` is for Phy and Klusters, and takes the place of any rate beside their files.
    """
    folder = path.parent if path.name in phy.FILES else path
    if (folder / phy.TIMES).exists():
        return phy.read_phy(folder, sample_rate_hz)
    if klusters.find_shanks(path):
        return klusters.read_klusters(path, sample_rate_hz)
    if not path.is_dir():
        return _read_file(path, step_ns)
    if any(file.suffix.lower() in vendors.NEURALYNX_SUFFIXES for file in path.iterdir()):
        return vendors.read_vendor(path)
    raise InputError(
        f"{path} is a folder with no session, no {phy.TIMES} and no .res.N files. "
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
    if vendor := vendors.find_vendor(path, head):
        return vendors.read_vendor(path, vendor)
    if suffix in _CLOSED_SUFFIXES:
        raise InputError(
            f"{path} can be read only with its vendor's library. Export it as PLX, NEX or SMR."
        )
    for signatures, refusal in _REFUSALS.items():
        if head.startswith(signatures):
            raise InputError(f"{path} {refusal}")
    if head.startswith(nev.SIGNATURES) or suffix == ".nev":
        return nev.read_nev(path, step_ns)
    if head.startswith(_HDF5) or suffix == ".nwb":
        from bmiloop.readers.nwb import read_nwb  # only now, because it loads h5py

        return read_nwb(path)
    if not is_text(head):
        raise InputError(f"{path} is in an unknown format, or is text with NUL bytes. {_READABLE}")

    from bmiloop.readers.table import read_table  # only now, because it loads numba

    return read_table(path)
