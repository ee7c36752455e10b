"""Blackrock's NSx files, versions 2.1 to 3.0. Their times are on the clock of the NEV file."""

import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from typing_extensions import override

from bmiloop.clock import MAX_TIME_NS, NS_PER_MIN, NS_PER_MS, NS_PER_S
from bmiloop.detection.voltage import MAX_CHANNELS, Probe, Voltage
from bmiloop.errors import InputError
from bmiloop.readers.damage import cut_in_header, damaged
from bmiloop.readers.voltage.file import (
    MAX_RUNS,
    Run,
    VoltageFile,
    append_run,
    count_rows,
    describe_cut,
)
from bmiloop.text import open_input

_FORMAT = "a Blackrock NSx file"
_OLD_HEADER = struct.Struct("<8x16x2I")
_HEADER = struct.Struct("<8x2BI272x2I16xI")
_CHANNEL = np.dtype(
    [
        ("", "V2"),
        ("id", "<u2"),
        ("", "V18"),
        ("digital", "<i2", 2),
        ("analog", "<i2", 2),
        ("unit", "S16"),
        ("", "V20"),
    ]
)
_BLOCK_HEADERS = {2: struct.Struct("<BII"), 3: struct.Struct("<BQI")}  # flag, timestamp and rows
_PERIOD_HZ = 30_000  # the sampling period is in ticks of this, whatever the clock
_USUAL_UV_PER_COUNT = 0.25
_UV_PER_UNIT = {b"mV": 1e3, b"V": 1e6}
_WRAP_TICKS = 1 << 32  # before version 3.0 the clock wraps, after 39.8 hours
_LONGEST_WRAP_PAUSE_NS = 9 * NS_PER_MIN
_FALSE_START_NS = 100 * NS_PER_MS
_LOST = "samples missing from the file"


class _Block(NamedTuple):
    """The samples between two pauses."""

    byte: int
    tick: int
    n_rows: int
    promised: int  # how many rows its header says


@dataclass(frozen=True, eq=False)
class _StampedFile(VoltageFile):
    """A Gemini's file, in which each row has its own time on the PTP clock."""

    @override
    def time_ns(self, row: int) -> int:
        with open_input(self.path) as file:
            file.seek(self.runs[0].byte + row * self.row_type.itemsize)
            return int(self._read_rows(file, 1)["time_ns"][0])

    @override
    def chunks(self, n_samples: int, start: int = 0, stop: int | None = None) -> Iterator[Voltage]:
        stop = self.n_samples if stop is None else min(stop, self.n_samples)
        if (start := max(start, 0)) >= stop:
            return
        period_ns = self.probe.time_ns(1)
        newest_ns = self.time_ns(start) - period_ns
        sample = self.probe.sample_at(newest_ns + period_ns)
        with open_input(self.path) as file:
            file.seek(self.runs[0].byte + start * self.row_type.itemsize)
            for row in range(start, stop, n_samples):
                rows = self._read_rows(file, min(n_samples, stop - row))
                time_ns = np.ascontiguousarray(rows["time_ns"])
                if (rows["n_rows"] != 1).any() or time_ns.max() > MAX_TIME_NS:
                    raise damaged(self.path, _FORMAT, f"a row near {row:,} has no timestamp")
                newest = np.maximum.accumulate(np.concatenate([[newest_ns], time_ns]))
                steps_ns, newest_ns = time_ns - newest[:-1], int(newest[-1])
                if steps_ns.min() < -NS_PER_S:
                    raise damaged(self.path, _FORMAT, f"its clock goes back near row {row:,}")
                # The rows are not evenly spaced, so only half a period more or less is a jump.
                jumps = abs(steps_ns - period_ns) > period_ns // 2
                jumps &= (steps_ns <= 0) | (steps_ns > period_ns)  # an early row has lost nothing
                # A chunk begins at each jump, and after each row that is to be left out.
                edges = [0, *(np.flatnonzero(jumps[1:] | (steps_ns[:-1] <= 0)) + 1), len(rows)]
                for first, last in pairwise(map(int, edges)):
                    if jumps[first]:
                        sample += max(round(int(steps_ns[first]) / period_ns) - 1, 1)
                    if steps_ns[first] > 0:  # or else the clock was set back over this row
                        counts = np.ascontiguousarray(rows["counts"][first:last])
                        yield Voltage(sample, counts, 0, _LOST, time_ns[first:last])
                        sample += last - first


def open_nsx(path: Path, step_ns: int) -> VoltageFile:
    """Open an NSx file. After a clock reset, times are moved on by whole `step_ns`."""
    with open_input(path) as file:
        is_old, size = file.read(8) == b"NEURALSG", file.seek(0, os.SEEK_END)
        file.seek(0)
        if is_old:
            return _open_version_21(path, file)
        major, minor, header_bytes, period, clock_hz, n_channels = _HEADER.unpack(
            _read(path, file, _HEADER.size)
        )
        if major not in _BLOCK_HEADERS:
            raise InputError(
                f"{path} is an NSx file of version {major}.{minor}, and bmiloop reads 2.1 to 3.0."
            )
        rate_hz = _checked_rate_hz(path, period, n_channels)
        if header_bytes != _HEADER.size + n_channels * _CHANNEL.itemsize:
            raise damaged(path, _FORMAT, f"{n_channels} channels do not make {header_bytes} bytes")
        if not rate_hz <= clock_hz <= NS_PER_S:
            raise damaged(path, _FORMAT, f"its header gives a clock of {clock_hz} Hz")
        probe = _read_probe(path, _read(path, file, header_bytes - _HEADER.size), rate_hz)
        format = f"Blackrock NSx {major}.{minor}"
        row_type = np.dtype((np.int16, (n_channels,)))
        blocks = _read_blocks(file, _BLOCK_HEADERS[major], row_type.itemsize)
        listed = list(islice(blocks, 1))
        if clock_hz == NS_PER_S and listed and listed[0].promised == 1 and major == 3:
            return _open_stamped(path, format, probe, header_bytes, listed[0].tick)
        listed += islice(blocks, MAX_RUNS)
    runs, n_samples = _place(path, listed, probe, clock_hz, step_ns)
    is_cut = any(
        last.n_rows != last.promised or last.byte + last.n_rows * row_type.itemsize != size
        for last in listed[-1:]
    )
    warnings = [describe_cut(path, probe, n_samples)] if is_cut else []
    return VoltageFile(path, format, probe, row_type, n_samples, runs, warnings)


def _place(
    path: Path, blocks: list[_Block], probe: Probe, clock_hz: int, step_ns: int
) -> tuple[list[Run], int]:
    """The blocks as runs whose times never go back, and how many samples those have."""
    runs: list[Run] = []
    n_samples = reset_ns = end_ns = 0
    for byte, tick, n_rows, _ in blocks:
        start_ns = tick * NS_PER_S // clock_hz
        if (fall_ns := end_ns - start_ns) > 0:
            n_wraps = round(fall_ns * clock_hz / NS_PER_S / _WRAP_TICKS)
            unwrapped_ns = (tick + n_wraps * _WRAP_TICKS) * NS_PER_S // clock_hz
            if 0 <= unwrapped_ns - end_ns < _LONGEST_WRAP_PAUSE_NS:
                start_ns = unwrapped_ns
            elif probe.time_ns(n_samples) < _FALSE_START_NS:
                # Central often saves a few samples before it resets the clock for the recording.
                runs, n_samples = [], 0
            elif fall_ns <= NS_PER_S:  # as in a NEV file, that is no reset: the blocks overlap
                if (n_repeated := probe.sample_at(fall_ns - 1)) >= n_rows:
                    continue
                byte, n_rows = byte + n_repeated * 2 * len(probe.electrodes), n_rows - n_repeated
                start_ns = end_ns
        sample = probe.sample_at(start_ns + 1) - 1
        phase_ns = start_ns - probe.time_ns(sample)  # 0, unless the clock is finer than the samples
        run = Run(n_samples, byte, sample, phase_ns + reset_ns, "recording paused")
        append_run(path, runs, run, probe, step_ns)
        reset_ns = runs[-1].offset_ns - phase_ns
        n_samples, end_ns = n_samples + n_rows, probe.time_ns(sample + n_rows) + phase_ns
    return runs, n_samples


def _open_version_21(path: Path, file: BinaryIO) -> VoltageFile:
    period, n_channels = _OLD_HEADER.unpack(_read(path, file, _OLD_HEADER.size))
    rate_hz = _checked_rate_hz(path, period, n_channels)
    ids = np.frombuffer(_read(path, file, 4 * n_channels), "<u4").tolist()
    scales = np.full(n_channels, _USUAL_UV_PER_COUNT, np.float32)
    # Those systems had 128 electrodes, and then their analog inputs.
    inputs = [number for number in ids if number > 128 >= min(ids)]
    probe = Probe(_name(path, ids), rate_hz, scales, unused=_name(path, inputs))
    row_type = np.dtype((np.int16, (n_channels,)))
    n_samples, left_over = count_rows(path, row_type.itemsize, file.tell())
    warnings = [describe_cut(path, probe, n_samples)] if left_over else []
    notes = [f"{path} gives no scale, so a count is taken for {_USUAL_UV_PER_COUNT} µV."]
    runs = [Run(0, file.tell(), 0)]
    return VoltageFile(path, "Blackrock NSx 2.1", probe, row_type, n_samples, runs, warnings, notes)


def _open_stamped(path: Path, format: str, probe: Probe, byte: int, first_ns: int) -> VoltageFile:
    counts = "counts", "<i2", (len(probe.electrodes),)
    row_type = np.dtype([("flag", "u1"), ("time_ns", "<i8"), ("n_rows", "<u4"), counts])
    n_samples, left_over = count_rows(path, row_type.itemsize, byte)
    warnings = [describe_cut(path, probe, n_samples)] if left_over else []
    runs = [Run(0, byte, probe.sample_at(first_ns))]
    return _StampedFile(path, format, probe, row_type, n_samples, runs, warnings)


def _read(path: Path, file: BinaryIO, n_bytes: int) -> bytes:
    if len(data := file.read(n_bytes)) < n_bytes:
        raise cut_in_header(path, _FORMAT)
    return data


def _checked_rate_hz(path: Path, period: int, n_channels: int) -> float:
    """The sampling rate, unless the header is impossible or the rate is too low for spikes."""
    if not (period and 0 < n_channels <= MAX_CHANNELS):
        raise damaged(path, _FORMAT, f"it has {n_channels} channels and a period of {period}")
    if period > 3:
        raise InputError(
            f"{path} is sampled at {_PERIOD_HZ / period:g} Hz, too slowly for spikes. "
            "Name the .nev, .ns5 or .ns6 file beside it."
        )
    return _PERIOD_HZ / period


def _name(path: Path, ids: list[int]) -> tuple[str, ...]:
    if len(set(ids)) < len(ids):
        raise damaged(path, _FORMAT, "two of its channels have one number")
    return tuple(f"ch{number}" for number in ids)


def _read_probe(path: Path, headers: bytes, rate_hz: float) -> Probe:
    channels = np.frombuffer(headers, _CHANNEL)
    units = [unit.partition(b"\0")[0].strip() for unit in channels["unit"].tolist()]
    uv_per_unit = np.array([_UV_PER_UNIT.get(unit, 1) for unit in units])
    analog, digital = (np.ptp(channels[key].astype(float), axis=1) for key in ("analog", "digital"))
    scales = (uv_per_unit * analog / np.maximum(digital, 1)).astype(np.float32)
    # Analog inputs, which are in millivolts, carry such things as a joystick. If the file has
    # nothing else, an amplifier is wired to them.
    is_input = (uv_per_unit > 1) & (uv_per_unit == 1).any()
    rail = float(channels["digital"][~is_input, 1].min())
    if rail <= 0:
        raise damaged(path, _FORMAT, "a channel has no range")
    unused = _name(path, channels["id"][is_input].tolist())
    return Probe(_name(path, channels["id"].tolist()), rate_hz, scales, rail=rail, unused=unused)


def _read_blocks(file: BinaryIO, header: struct.Struct, row_bytes: int) -> Iterator[_Block]:
    """The blocks that have samples, from where the file stands to its end or its first damage."""
    byte, size = file.tell(), file.seek(0, os.SEEK_END)

    def header_at(place: int) -> tuple[int, int] | None:
        file.seek(place)
        data = file.read(header.size)
        return header.unpack(data)[1:] if len(data) == header.size and data[0] == 1 else None

    while found := header_at(byte):
        tick, promised = found
        byte += header.size
        room = (size - byte) // row_bytes
        # The count is written when the block ends, so after a crash it is still 0.
        is_open = not promised and not ((following := header_at(byte)) and following[1] <= room)
        if n_rows := room if is_open else min(promised, room):
            yield _Block(byte, tick, n_rows, promised)
        byte = size if is_open else byte + promised * row_bytes
