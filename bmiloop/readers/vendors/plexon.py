"""Plexon's .plx files: headers, and then blocks of spikes, events and signals as they came."""

from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from struct import Struct
from typing import Any, BinaryIO

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.clock import NS_PER_S
from bmiloop.jit import kernel
from bmiloop.readers.collector import Collector
from bmiloop.readers.damage import cut_in_header, damaged
from bmiloop.readers.grouping import rows_by_key
from bmiloop.readers.pauses import between_marks
from bmiloop.readers.recording import Recording
from bmiloop.readers.spans import union
from bmiloop.readers.times import sample_period_s, samples_to_ns
from bmiloop.readers.vendors.records import layout, read_records
from bmiloop.text import open_input
from bmiloop.units import Unit

_FORMAT = "a Plexon PLX file"
# The clock in Hz, the numbers of spike, event and signal channels, and the wires to an electrode.
_HEADER = Struct("<136xi3I48xB55x")
_COUNTS, _HEADER_BYTES = np.dtype("<i4"), 7504
_SPIKE_CHANNEL_BYTES, _EVENT_CHANNEL_BYTES = 1020, 296
_SIGNAL_CHANNEL = layout(296, channel=("<i4", 32), rate_hz=("<i4", 36))
_MOST_CHANNELS = 1 << 16

_BLOCK = np.dtype(
    [("kind", "<u2"), ("high", "<u2"), ("low", "<u4")]
    + [(name, "<u2") for name in ("channel", "unit", "waveforms", "words")]
)
_SPIKE, _EVENT, _SIGNAL = 1, 4, 5
_STARTS, _STOPS = (258, 261), (259, 260)  # the event channels for start, resume, stop and pause
_PIECE_BYTES = 1 << 24
_FEWEST_TO_COMPARE = 10  # spikes, for two trains to be alike by more than chance


def read_plexon(path: Path) -> Recording:
    """Read the spikes. A stereotrode or a tetrode is named after its first channel."""
    collector = Collector(path, None)
    with open_input(path) as file:
        plx = _File(path, file)
        copies = plx.find_wire_copies()
        marks: list[tuple[int, bool]] = []
        running, n_spikes = union(), 0
        for blocks, time_ns in plx.blocks():
            is_spike = blocks["kind"] == _SPIKE
            keys = _keys(blocks)
            kept = is_spike & ~np.isin(keys, copies)
            collector.add_clusters(time_ns[kept], keys[kept], _unit, first_place=n_spikes + 1)
            n_spikes += int(is_spike.sum())
            is_mark = (blocks["kind"] == _EVENT) & np.isin(blocks["channel"], _STARTS + _STOPS)
            is_start = np.isin(blocks["channel"][is_mark], _STARTS)
            marks += zip(time_ns[is_mark].tolist(), is_start.tolist(), strict=True)
            running = union(running, plx.sampled_spans(blocks, time_ns))
    collector.coverage.add_running(running)
    collector.coverage.add_running(between_marks(marks))
    if plx.is_cut:
        collector.cut_short(path)
    if plx.n_counted > n_spikes:
        collector.warnings.append(
            f"{path} holds {n_spikes:,} spikes, but its header counts {plx.n_counted:,}. "
            "It may be cut short: compare it with the original."
        )
    if copies:
        collector.notes.append("Spikes that were saved once for each wire were read once.")
    return collector.finish("Plexon PLX")


class _File:
    """An open file, past its headers."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path, self._file = path, file
        header = file.read(_HEADER.size).ljust(_HEADER.size, b"\0")
        clock_hz, n_spike, n_event, n_signal, self._wires = _HEADER.unpack(header)
        if max(n_spike, n_event, n_signal) > _MOST_CHANNELS:
            raise damaged(path, _FORMAT, "its header gives an impossible number of channels")
        signals_at = _HEADER_BYTES + n_spike * _SPIKE_CHANNEL_BYTES + n_event * _EVENT_CHANNEL_BYTES
        self._blocks_at = signals_at + n_signal * _SIGNAL_CHANNEL.itemsize
        if path.stat().st_size < self._blocks_at:
            raise cut_in_header(path, _FORMAT)
        self._period_s: Fraction = sample_period_s(clock_hz, str(path))
        # The header counts the spikes of the first 5 units of each of the first 130 channels.
        self.n_counted = int(read_records(file, _COUNTS, _HEADER.size, 5 * 130).sum(dtype=np.int64))
        self.is_cut = False
        signals = read_records(file, _SIGNAL_CHANNEL, signals_at, n_signal)
        self._rates_hz = np.zeros(_MOST_CHANNELS)
        self._rates_hz[signals["channel"] % _MOST_CHANNELS] = signals["rate_hz"]

    def blocks(self) -> Iterator[tuple[np.ndarray[Any, Any], Int64s]]:
        """The headers of the whole blocks, many at a time, with their times."""
        at = self._blocks_at
        while len(words := read_records(self._file, np.dtype("<u2"), at, _PIECE_BYTES // 2)):
            headers = np.empty((len(words) // 8, 8), np.uint16)
            count, used = _walk(words, headers)
            if not count:
                # A crash can leave a tail of zeros. Anything else that is no block is damage.
                if words.any() and (
                    words[0] not in (_SPIKE, _EVENT, _SIGNAL) or 2 * len(words) == _PIECE_BYTES
                ):
                    raise damaged(self._path, _FORMAT, f"there is no block at byte {at:,}")
                break
            at += 2 * used
            blocks = headers[:count].view(_BLOCK).ravel()
            ticks = (blocks["high"].astype(np.int64) << 32) + blocks["low"]
            yield blocks, samples_to_ns(self._path, ticks, self._period_s)
        self.is_cut = at < self._path.stat().st_size

    def sampled_spans(self, blocks: np.ndarray[Any, Any], time_ns: Int64s) -> Int64s:
        """When the signals among these blocks were being sampled."""
        rates_hz = self._rates_hz[blocks["channel"]]
        is_signal = (blocks["kind"] == _SIGNAL) & (rates_hz > 0)
        # One sample is added, so that rounding cannot part a block from the next.
        samples = blocks["waveforms"][is_signal] * blocks["words"][is_signal].astype(float) + 1
        lengths_ns = (samples * NS_PER_S / rates_hz[is_signal]).astype(np.int64)
        return np.column_stack([time_ns[is_signal], time_ns[is_signal] + lengths_ns])

    def find_wire_copies(self) -> list[int]:
        """The keys of the units that repeat the spikes of their electrode's first wire.

        The header says whether there are several wires, but not how spikes were saved. Some files
        have a block for each wire, and others one for all.
        """
        if self._wires not in (2, 4):
            return []
        times_ns: dict[int, list[int]] = {}
        for blocks, time_ns in self.blocks():
            is_spike = blocks["kind"] == _SPIKE
            keys, time_ns = _keys(blocks)[is_spike], time_ns[is_spike]
            for key, rows in rows_by_key(keys):
                first_ns = times_ns.setdefault(key, [])
                first_ns += time_ns[rows[: _FEWEST_TO_COMPARE - len(first_ns)]].tolist()
        originals: dict[tuple[int, ...], int] = {}
        for key in sorted(times_ns):
            channel, unit = divmod(key, _MOST_CHANNELS)
            originals.setdefault(((channel - 1) // self._wires, unit, *times_ns[key]), key)
        return sorted(times_ns.keys() - set(originals.values()))


def _keys(blocks: np.ndarray[Any, Any]) -> Int64s:
    return np.asarray(blocks["channel"].astype(np.int64) * _MOST_CHANNELS + blocks["unit"])


def _unit(key: int) -> Unit:
    return Unit.on_channel(*divmod(key, _MOST_CHANNELS))


@kernel
def _walk(words: np.ndarray[Any, Any], headers: np.ndarray[Any, Any]) -> tuple[int, int]:
    """Copy the 8 words that head each whole block. Gives how many blocks, and words, it met."""
    at = count = 0
    while at + 8 <= len(words) and words[at] in (_SPIKE, _EVENT, _SIGNAL):
        end = at + 8 + int(words[at + 6]) * int(words[at + 7])
        if end > len(words):
            break
        headers[count] = words[at : at + 8]
        at, count = end, count + 1
    return count, at
