"""SpikeGLX's files of a Neuropixels probe: an .ap.bin, and the .ap.meta that describes it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from typing_extensions import override

from bmiloop.arrays import Float32s
from bmiloop.detection.voltage import MAX_CHANNELS, Probe, Voltage
from bmiloop.errors import InputError
from bmiloop.readers.damage import damaged
from bmiloop.readers.limits import shorten
from bmiloop.readers.voltage.file import Run, VoltageFile, count_rows, describe_cut
from bmiloop.readers.voltage.neuropixels import without_lost_samples
from bmiloop.text import read_text

_FORMAT = "a .meta file of SpikeGLX"
_SHANK_PITCH_UM = 250
# Before 2023 a .meta gives each site's column and row only. For each pattern of part numbers: the
# pitch across and along the shank, and the first site's place in even and in odd rows, in µm.
_GRIDS = {
    r"PRB_1_.*|NP100.|NP101[0-4]|": (32, 20, 27, 11),  # the first prototypes have no number
    r"NP101[5-7]": (32, 20, 27, 27),
    r"NP10[23][01]": (87, 20, 27, 11),
    r"NP10[23]2": (103, 20, 11, 11),
    r"NP1100": (6, 6, 14, 14),
    r"NP1110": (6, 6, 15.5, 15.5),
    r"PRB2_.*|NP20[01][0-5]": (32, 15, 27, 27),
}


@dataclass(frozen=True, eq=False)
class _SpikeGlxFile(VoltageFile):
    """A file whose last columns say which samples are real."""

    n_status: int = 0

    @override
    def chunks(self, n_samples: int, start: int = 0, stop: int | None = None) -> Iterator[Voltage]:
        for voltage in super().chunks(n_samples, start, stop):
            yield from without_lost_samples(voltage, self.n_status)


class _Meta:
    """The lines of a .meta file. Each accessor names the key that is missing or wrong."""

    def __init__(self, path: Path) -> None:
        self.path = path
        lines = (line.partition("=") for line in read_text(path, max_bytes=1 << 22).split("\n"))
        self.values = {key.strip().lstrip("~"): value.strip() for key, _, value in lines}

    def text(self, key: str) -> str:
        if not self.values.get(key):
            raise damaged(self.path, _FORMAT, f"it has no {key}")
        return self.values[key]

    def wrong(self, key: str, why: str = "") -> InputError:
        cause = why or f"is {shorten(self.values.get(key, ''))}"
        return damaged(self.path, _FORMAT, f"its {key} {cause}")

    def positive(self, key: str, default: float | None = None) -> float:
        if default and key not in self.values:
            return default
        if not re.fullmatch(r"\d{1,9}(\.\d*)?", text := self.text(key)) or not float(text):
            raise self.wrong(key)
        return float(text)

    def whole(self, key: str, count: int = 1) -> list[int]:
        parts = [part.strip() for part in self.text(key).split(",")]
        if len(parts) != count or not all(re.fullmatch(r"\d{1,18}", part) for part in parts):
            raise self.wrong(key)
        return [int(part) for part in parts]

    def table(self, key: str) -> tuple[list[str], Float32s]:
        """A value such as (a,b)(1 2)(3 4): the fields of its head, and then rows of numbers."""
        try:
            head, *rows = re.findall(r"\(([^()]*)\)", self.text(key))
            numbers = np.array([re.split(r"[\s:]+", row.strip()) for row in rows], np.float32)
        except ValueError:
            raise self.wrong(key) from None
        if numbers.ndim != 2 or not np.isfinite(numbers).all():
            raise self.wrong(key)
        return head.split(","), numbers


def is_spikeglx(path: Path) -> bool:
    """Whether this is one of a probe's files, by its name or by the .meta beside it."""
    if re.search(r"\.(ap|lf)\.(c?bin|meta)$", path.name, re.IGNORECASE):
        return True
    return path.suffix in (".bin", ".meta") and _is_probes_meta(path.with_suffix(".meta"))


def _is_probes_meta(path: Path) -> bool:
    return path.is_file() and "snsApLfSy" in _Meta(path).values


def open_spikeglx(path: Path) -> VoltageFile:
    """Open the pair of files that this is one of."""
    data, described = path.with_suffix(".bin"), path.with_suffix(".meta")
    if path.stem.lower().endswith(".lf"):
        raise _field_potential(path)
    if path.suffix == ".cbin" or (not data.exists() and data.with_suffix(".cbin").exists()):
        raise InputError(
            f"{data.with_suffix('.cbin')} is compressed. Unpack it with mtsdecomp, of the package "
            "mtscomp, and name the .ap.bin."
        )
    for needed, other in ((data, described), (described, data)):
        if not needed.exists() and other.exists():
            raise InputError(f"{other} cannot be read without {needed.name}. Copy that beside it.")
    meta = _Meta(described)
    n_ap, _, n_status = counts = meta.whole("snsApLfSy", 3)
    if not n_ap:
        raise _field_potential(path)
    if (n_columns := sum(counts)) > 3 * MAX_CHANNELS or [n_columns] != meta.whole("nSavedChans"):
        raise meta.wrong("nSavedChans", "does not agree with its snsApLfSy")
    probe = _read_probe(meta, n_ap)
    n_samples, left_over = count_rows(data, 2 * n_columns)

    warnings, notes = [], []
    # SpikeGLX writes some keys only when it closes the file, so a crash leaves them out.
    promised_bytes, first_sample = (
        meta.whole(key)[0] if key in meta.values else 0 for key in ("fileSizeBytes", "firstSample")
    )
    if left_over or n_samples * 2 * n_columns < promised_bytes:
        warnings.append(describe_cut(data, probe, n_samples))
    if "firstSample" not in meta.values:
        notes.append(f"{described} has no firstSample, so times count from the file's beginning.")
    if probe.positions_um is None:
        notes.append(f"{described} does not say where the probe's sites are.")
    if "imProbeOpt" in meta.values:  # on these prototypes the word holds 16 digital inputs
        n_status = 0
    row_type = np.dtype((np.int16, (n_columns,)))
    runs = [Run(0, 0, first_sample)]
    return _SpikeGlxFile(
        data, "SpikeGLX", probe, row_type, n_samples, runs, warnings, notes, n_status
    )


def _field_potential(path: Path) -> InputError:
    return InputError(f"{path} is the field potential, with no spikes. Name the .ap.bin beside it.")


def _read_probe(meta: _Meta, n_ap: int) -> Probe:
    channels = _saved_channels(meta, n_ap)
    electrodes = tuple(f"ch{channel}" for channel in channels)  # as they are named live
    gains, usual_max_count = _read_gains(meta, channels)
    max_count = meta.positive("imMaxInt", usual_max_count)
    positions_um, used = _read_sites(meta, channels)
    return Probe(
        electrodes,
        meta.positive("imSampRate"),
        (1e6 * meta.positive("imAiRangeMax") / max_count / gains).astype(np.float32),
        rail=max_count - 1,
        unused=tuple(name for name, flag in zip(electrodes, used, strict=True) if not flag),
        positions_um=positions_um,
        serial=meta.values.get("imDatPrb_sn") or meta.values.get("imProbeSN", ""),
    )


def _saved_channels(meta: _Meta, n_ap: int) -> list[int]:
    """The probe's number for each AP channel of the file, from a list such as 0:95,200,768."""
    if (text := meta.values.get(key := "snsSaveChanSubset", "all")).lower() in ("all", "*"):
        return list(range(n_ap))
    channels: set[int] = set()
    for part in re.split("[,;]", text):
        if not (found := re.fullmatch(r"\s*(\d{1,4})(?:[:-](\d{1,4}))?\s*", part)):
            raise meta.wrong(key)
        channels.update(range(int(found[1]), int(found[2] or found[1]) + 1))
    if len(channels) < n_ap:
        raise meta.wrong(key, "does not agree with its snsApLfSy")
    return sorted(channels)[:n_ap]


def _read_gains(meta: _Meta, channels: list[int]) -> tuple[Float32s, int]:
    """Each channel's gain, and the count at full scale in case the .meta is too old to give it."""
    head, rows = meta.table("imroTbl")
    if rows.shape[1] == 6 or ("imProbeOpt" in meta.values and rows.shape[1] == 5):  # 1.0
        if channels[-1] >= len(rows) or rows[channels, 3].min() <= 0:
            raise meta.wrong("imroTbl", "lacks the gain of some channels")
        return rows[channels, 3], 512
    if len(head) == 6 and head[3].isdecimal():  # the switchable 1.0 has one gain for all
        usual_gain, max_count = int(head[3]), 512
    elif head[0] in ("21", "24"):  # the prototypes of 2.0
        usual_gain, max_count = 80, 8192
    else:
        usual_gain, max_count = 100, 2048
    return np.full(len(channels), meta.positive("imChan0apGain", usual_gain), np.float32), max_count


def _read_sites(meta: _Meta, channels: list[int]) -> tuple[Float32s | None, list[float]]:
    """Where each channel's site is, if that is known, and whether it is in use."""
    key = next((key for key in ("snsGeomMap", "snsShankMap") if meta.values.get(key)), None)
    if key is None:
        return None, [1] * len(channels)
    head, rows = meta.table(key)
    if len(rows) != len(channels) or rows.shape[1] != 4:
        raise meta.wrong(key, f"does not have one site for each of {len(channels)} channels")
    shank, across, along, used = rows.T
    if key == "snsGeomMap":
        if len(head) < 3 or not re.fullmatch(r"\s*\d{1,6}(\.\d*)?\s*", head[2]):
            raise meta.wrong(key)
        return np.column_stack([shank * float(head[2]) + across, along]), used.tolist()
    part = meta.values.get("imDatPrb_pn", "")
    for pattern, (across_um, along_um, even_um, odd_um) in _GRIDS.items():
        if re.fullmatch(pattern, part):
            x_um = (
                shank * _SHANK_PITCH_UM + across * across_um + np.where(along % 2, odd_um, even_um)
            )
            return np.column_stack([x_um, along * along_um]).astype(np.float32), used.tolist()
    return None, used.tolist()
