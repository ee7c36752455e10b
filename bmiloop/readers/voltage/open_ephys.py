"""The voltage of Open Ephys's binary format: a continuous.dat for each stream."""

import re
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from bmiloop.detection.voltage import MIN_RATE_HZ, Probe, number_electrodes
from bmiloop.errors import InputError
from bmiloop.readers.damage import explaining_damage
from bmiloop.readers.npy import NpyColumn, open_npy
from bmiloop.readers.vendors.open_ephys import STRUCTURE, STRUCTURE_FORMAT, read_structure
from bmiloop.readers.voltage.file import Run, VoltageFile, append_run, count_rows, describe_cut

CONTINUOUS = "continuous.dat"

_NOT_AN_ELECTRODE = re.compile(r"(^|[^a-z])(adc|aux|sync|ai\d)", re.IGNORECASE)
_UV_PER_UNIT = {"V": 1e6, "mV": 1e3}  # otherwise it is microvolts, and often left blank
_BLOCK_ROWS = 1 << 20
_LOST = "Open Ephys lost samples"


def find_structure(path: Path) -> Path | None:
    """The structure.oebin of this continuous.dat: two folders up, or copied beside it."""
    folders = (path.parent, *path.resolve().parents[1:3])
    return next((each / STRUCTURE for each in folders if (each / STRUCTURE).is_file()), None)


def may_have_spikes(path: Path) -> bool:
    """Whether this continuous.dat is of electrodes, and sampled fast enough."""
    if not (structure := find_structure(path)):
        return False
    with explaining_damage(structure, STRUCTURE_FORMAT):
        stream = _describe(path, structure)
        is_slow = float(stream["sample_rate"]) < MIN_RATE_HZ
        return not is_slow and any(map(_is_electrode, stream["channels"]))


def open_continuous(path: Path, structure: Path, step_ns: int) -> VoltageFile:
    """Open one stream. If its sample numbers begin again, times move on by whole `step_ns`."""
    with explaining_damage(structure, STRUCTURE_FORMAT):
        stream = _describe(path, structure)
        n_columns, channels = int(stream["num_channels"]), stream["channels"]
        if not 0 < n_columns == len(channels):
            raise ValueError(f"num_channels is {n_columns}, but {len(channels)} are listed")
        probe = _read_probe(float(stream["sample_rate"]), channels)
    probe.require_usable(str(path))
    n_samples, left_over = count_rows(path, 2 * n_columns)
    warnings, notes = [], []
    runs: list[Run] = []
    n_numbered = 0
    # Before version 0.6, timestamps.npy held the sample numbers. Since then it holds seconds.
    for file in filter(Path.is_file, map(path.with_name, ("sample_numbers.npy", "timestamps.npy"))):
        with open_npy(file) as numbers:
            if numbers.dtype.kind in "iu" and not runs:
                n_numbered = len(numbers)
                for row, sample in _find_jumps(numbers, min(n_numbered, n_samples)):
                    offset_ns = runs[-1].offset_ns if runs else 0
                    run = Run(row, row * 2 * n_columns, sample, offset_ns, _LOST)
                    append_run(path, runs, run, probe, step_ns)
    if not runs:
        notes.append(f"{path} has no sample numbers, so times count from the file's beginning.")
    elif n_numbered < n_samples:
        warnings.append(
            f"Only {n_numbered:,} of the {n_samples:,} samples of {path} have sample numbers, as "
            "after a crash. The rest are taken to follow with none lost."
        )
    if left_over or n_numbered > n_samples:
        warnings.append(describe_cut(path, probe, n_samples))
    row_type = np.dtype((np.int16, (n_columns,)))
    runs = runs or [Run(0, 0, 0)]
    return VoltageFile(path, "Open Ephys binary", probe, row_type, n_samples, runs, warnings, notes)


def _describe(path: Path, structure: Path) -> dict[str, Any]:
    streams: list[dict[str, Any]] = read_structure(structure)["continuous"]
    for stream in streams:
        if PureWindowsPath(stream["folder_name"]).name == path.resolve().parent.name:
            return stream
    if len(streams) == 1 and structure.parent == path.parent:
        return streams[0]
    raise InputError(
        f"{structure} has no stream in a folder named {path.resolve().parent.name}. "
        "Keep the folders as Open Ephys named them."
    )


def _is_electrode(channel: dict[str, Any]) -> bool:
    # Since version 1.0 a channel has a type, of which 1 and 2 are auxiliary and analog inputs.
    return channel.get("type") not in (1, 2) and not _NOT_AN_ELECTRODE.search(
        channel["channel_name"]
    )


def _read_probe(rate_hz: float, channels: list[dict[str, Any]]) -> Probe:
    used = [n for n, channel in enumerate(channels) if _is_electrode(channel)]
    used = used or list(range(len(channels)))  # then an amplifier is wired to the analog inputs
    electrodes = number_electrodes(used[-1] + 1)
    scales = [
        float(channel["bit_volts"]) * _UV_PER_UNIT.get(channel.get("units", ""), 1)
        for channel in channels[: len(electrodes)]
    ]
    unused = tuple(electrodes[n] for n in sorted(set(range(len(electrodes))) - set(used)))
    return Probe(electrodes, rate_hz, np.array(scales, np.float32), unused=unused)


def _find_jumps(numbers: NpyColumn, n_rows: int) -> Iterator[tuple[int, int]]:
    """The first row, and each that does not follow on from the last, with their sample numbers."""
    if not n_rows:
        return
    first, last = (int(numbers[row : row + 1][0]) for row in (0, n_rows - 1))
    yield 0, first
    if last - first == n_rows - 1:  # as nearly always, and then they need not all be read
        return
    for start in range(0, n_rows, _BLOCK_ROWS):
        block = numbers[start : min(start + _BLOCK_ROWS + 1, n_rows)]
        for row in (np.flatnonzero(np.diff(block) != 1) + 1).tolist():
            yield start + row, int(block[row])
