"""Flat binary: rows of samples with no header, laid out as `[raw]` or a sorter's params.py says."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from bmiloop.detection.voltage import Probe, number_electrodes
from bmiloop.errors import InputError
from bmiloop.protocol.voltage import RawSettings
from bmiloop.readers.npy import open_npy, read_per_unit
from bmiloop.readers.sorters.phy import PARAMS, read_params
from bmiloop.readers.times import sample_period_s
from bmiloop.readers.voltage.file import Run, VoltageFile, count_rows

# Our key for each of params.py's.
_KEYS = {
    "n_channels_dat": "channels",
    "sample_rate": "rate_hz",
    "dtype": "dtype",
    "offset": "header_bytes",
}


def open_flat(path: Path, given: RawSettings | None, rate_hz: float | None) -> VoltageFile:
    """Open a file with this layout. A params.py that names the file gives what is left unsaid."""
    given = given or RawSettings()
    if rate_hz is not None:
        sample_period_s(rate_hz, "--sample-rate")  # which refuses what is no rate
        given = given.model_copy(update={"rate_hz": rate_hz})
    raw, notes, mapped = given, [], None
    if not (given.channels and given.rate_hz) and (params := _find_params(path)):
        raw = _with_params(given, params)
        notes.append(f"The layout of {path} is from {params}.")
        mapped = None if given.channels else _mapped_columns(params.with_name("channel_map.npy"))
    if not (raw.channels and raw.rate_hz):
        wanted = {"raw.channels=N": raw.channels, "raw.rate_hz=HZ": raw.rate_hz}
        raise InputError(
            f"{path} is in an unknown format. If it is flat binary voltage, give its "
            f"layout: {' '.join(f'--set {key}' for key, value in wanted.items() if not value)}. "
            "Add raw.dtype if it is not int16, raw.uv_per_count for its scale, raw.extra_columns "
            "for any that follow the channels, such as a sync word, and raw.header_bytes."
        )
    if raw.uv_per_count == 1:
        notes.append("A count is taken for 1 µV. If it is not, give raw.uv_per_count.")
    electrodes = number_electrodes(raw.channels)
    is_float = raw.dtype == "float32"
    probe = Probe(
        electrodes,
        raw.rate_hz,
        np.full(raw.channels, raw.uv_per_count, np.float32),
        dtype="float32" if is_float else "int16",
        rail=float(np.finfo(np.float32).max) if is_float else Probe.rail,
        unused=tuple(name for n, name in enumerate(electrodes) if mapped and n not in mapped),
    )
    row_type = np.dtype((raw.dtype, (n_columns := raw.channels + raw.extra_columns,)))
    n_samples, left_over = count_rows(path, row_type.itemsize, raw.header_bytes)
    warnings = []
    if left_over:
        warnings.append(
            f"{path} does not divide into rows of {n_columns} {raw.dtype} samples: {left_over} "
            "bytes are left over. Unless it is cut short, its layout is wrong, and so are its "
            "spikes. Check raw.channels, raw.extra_columns, raw.dtype and raw.header_bytes."
        )
    runs = [Run(0, raw.header_bytes, 0)]
    return VoltageFile(path, "flat binary", probe, row_type, n_samples, runs, warnings, notes)


def _find_params(path: Path) -> Path | None:
    """Kilosort writes params.py beside the file, or since version 4 in a folder beside it."""
    names_it = re.compile(rf"""(^|['"/\\]){re.escape(path.name)}($|['"])""")
    for params in (*path.parent.glob(PARAMS), *sorted(path.parent.glob(f"*/{PARAMS}"))):
        if names_it.search(str(read_params(params).get("dat_path"))):
            return params
    return None


def _with_params(given: RawSettings, params: Path) -> RawSettings:
    stated = read_params(params)
    values: dict[str, Any] = {_KEYS[key]: stated[key] for key in _KEYS if key in stated}
    if isinstance(values.get("channels"), int):  # params.py counts every column
        values["channels"] -= given.extra_columns
    try:
        return RawSettings(**values | given.model_dump(exclude_defaults=True))
    except ValidationError as error:
        key = str(error.errors()[0]["loc"][0])
        theirs = next(theirs for theirs, ours in _KEYS.items() if ours == key)
        raise InputError(
            f"{params} has {theirs} = {stated[theirs]}, which cannot be used. Correct it, or give "
            "the layout with --set raw.channels=N --set raw.rate_hz=HZ."
        ) from None


def _mapped_columns(path: Path) -> set[int] | None:
    """The columns that the sorter used. The others are such as a sync word or a dead site."""
    if not path.is_file():
        return None
    with open_npy(path) as column:
        return set(read_per_unit(column))
