"""A file of templates: a zip archive of plain arrays, as NumPy saves them, with a JSON header."""

import io
import zipfile
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta, Struct

from bmiloop.detection.spans import Spans
from bmiloop.detection.templates import (
    MAX_TEMPLATE_CHANNELS,
    MAX_TEMPLATES,
    Limits,
    Template,
    Templates,
)
from bmiloop.detection.voltage import MAX_CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ, Probe
from bmiloop.errors import InputError
from bmiloop.protocol.voltage import DetectSettings
from bmiloop.readers.limits import MAX_LABEL_LENGTH
from bmiloop.text import open_input

_FORMAT_VERSION = 1
_HEADER = "header.json"
_WAVEFORMS = "waveforms_uv.npy"
_MAX_BYTES = 1 << 29  # unpacked


class _Unit(Struct):
    """A template without its waveform."""

    name: Annotated[str, Meta(min_length=1, max_length=MAX_LABEL_LENGTH)]
    channels: Annotated[list[int], Meta(min_length=1, max_length=MAX_TEMPLATE_CHANNELS)]
    least_amplitude: float
    most_amplitude: float
    most_misfit: float
    reliable: bool


class _Header(Struct):
    """All but the waveforms."""

    format: int
    electrodes: Annotated[tuple[str, ...], Meta(min_length=1, max_length=MAX_CHANNELS)]
    unused: tuple[str, ...]
    rate_hz: Annotated[float, Meta(ge=MIN_RATE_HZ, le=MAX_RATE_HZ)]
    positions_um: list[tuple[float, float]] | None
    serial: str
    detect: dict[str, Any]
    noise_uv: list[Annotated[float, Meta(ge=1e-6, le=1e9)]]
    units: Annotated[list[_Unit], Meta(min_length=1, max_length=MAX_TEMPLATES)]


def write_templates(path: Path, templates: Templates) -> None:
    """Write a new file. The units' waveforms stand side by side, a column for each channel."""
    probe = templates.probe
    header = _Header(
        _FORMAT_VERSION,
        probe.electrodes,
        probe.unused,
        probe.rate_hz,
        None if probe.positions_um is None else probe.positions_um.tolist(),
        probe.serial,
        templates.settings.model_dump(exclude={"templates"}),
        templates.noise_uv.tolist(),
        [_Unit(u.name, u.channels.tolist(), *u.limits, u.is_reliable) for u in templates.units],
    )
    waveforms = io.BytesIO()
    np.save(waveforms, np.hstack([unit.waveform_uv for unit in templates.units]).astype("<f4"))
    try:
        with zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(_HEADER, msgspec.json.encode(header))
            archive.writestr(_WAVEFORMS, waveforms.getvalue())
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Name another file.") from None


def read_templates(path: Path) -> Templates:
    """Read a file that `bmiloop templates` wrote, and check all that a kernel will rely on."""
    with open_input(path) as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _unpack(path, archive)
        except (InputError, OSError):
            raise
        except Exception as error:  # zipfile, zlib, msgspec and NumPy each have their own
            raise InputError(
                f"{path} is damaged, or is no file of bmiloop's templates ({str(error)[:200]}). "
                "Make one with: bmiloop templates RAW --out FILE"
            ) from None


def _unpack(path: Path, archive: zipfile.ZipFile) -> Templates:
    if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
        raise ValueError(f"it unpacks to more than the limit of {_MAX_BYTES >> 20} MB")
    fields = msgspec.json.decode(archive.read(_HEADER), type=dict[str, Any])
    if fields["format"] != _FORMAT_VERSION:
        raise InputError(f"{path} was written by a later bmiloop. Upgrade, or make it anew.")
    header = msgspec.convert(fields, _Header)
    settings, n_channels = DetectSettings.model_validate(header.detect), len(header.electrodes)
    spans = Spans.at(header.rate_hz, settings)
    widths = [len(unit.channels) for unit in header.units]
    with archive.open(_WAVEFORMS) as member:
        np.lib.format.read_magic(member)
        shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(member)
        if shape != (spans.lead + spans.tail, sum(widths)) or dtype != "<f4":
            raise ValueError("its waveforms do not match its units")
        waveforms_uv = np.frombuffer(member.read(), dtype).reshape(
            shape, order="F" if is_fortran else "C"
        )
    if (
        len(header.noise_uv) != n_channels
        or len(header.positions_um or header.noise_uv) != n_channels
    ):
        raise ValueError("its lists of channels differ in length")
    names = {*(unit.name for unit in header.units), *(f"{e}#0" for e in header.electrodes)}
    if len(names) < len(header.units) + n_channels:
        raise ValueError("two units have one name")

    units = []
    parts = np.split(waveforms_uv, np.cumsum(widths)[:-1], axis=1)
    for unit, waveform_uv in zip(header.units, parts, strict=True):
        has_channels = len(set(unit.channels) & set(range(n_channels))) == len(unit.channels)
        if not (has_channels and np.isfinite(waveform_uv).all() and waveform_uv[spans.lead, 0] < 0):
            raise ValueError(f"unit {unit.name} has an impossible channel or waveform")
        limits = Limits(unit.least_amplitude, unit.most_amplitude, unit.most_misfit)
        channels = np.array(unit.channels, np.int32)
        units.append(Template(unit.name, channels, waveform_uv, limits, unit.reliable))
    probe = Probe(
        header.electrodes,
        header.rate_hz,
        np.ones(n_channels, np.float32),
        unused=header.unused,
        positions_um=np.array(header.positions_um, np.float32) if header.positions_um else None,
        serial=header.serial,
    )
    return Templates(tuple(units), probe, settings, np.array(header.noise_uv, np.float32))
