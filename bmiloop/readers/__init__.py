"""Readers of recordings that other programs wrote."""

from pathlib import Path

from bmiloop.errors import InputError
from bmiloop.readers import nev
from bmiloop.readers.recording import Recording
from bmiloop.text import is_text, open_input

__all__ = ["Recording", "read_recording"]

_READABLE = "bmiloop reads Blackrock NEV files, and text tables with columns unit and time_s."

# What a file that cannot be read is, by how it begins.
_REFUSALS: dict[bytes | tuple[bytes, ...], str] = {
    b"######## Neuralynx": f"is a Neuralynx file, not a Blackrock one. {_READABLE}",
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


def read_recording(
    path: Path, *, step_ns: int = 100_000_000, sample_rate_hz: float | None = None
) -> Recording:
    """Read a file of spikes, choosing the reader by its content first and its suffix second.

    If the file's clock was reset, later times are moved on by a whole number of `step_ns`.
    """
    with open_input(path) as file:
        head = file.read(512)
    suffix = path.suffix.lower()

    if not head:
        raise InputError(f"{path} is empty. Check that it was saved or copied completely.")
    if suffix in _WORKBOOK_SUFFIXES and not is_text(head):
        raise InputError(f"{path} is a workbook. Save the sheet of spikes as CSV.")
    for signatures, refusal in _REFUSALS.items():
        if head.startswith(signatures):
            raise InputError(f"{path} {refusal}")
    if head.startswith(nev.SIGNATURES) or suffix == ".nev":
        return nev.read_nev(path, step_ns)
    if not is_text(head):
        raise InputError(f"{path} is in an unknown format, or is text with NUL bytes. {_READABLE}")

    from bmiloop.readers.table import read_table  # only now, because it loads numba

    return read_table(path)
