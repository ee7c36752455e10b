"""Spike2's .smr files. Each channel is a chain of blocks, and each block a run of items."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from struct import Struct
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.readers.collector import Collector
from bmiloop.readers.damage import cut_in_header, damaged
from bmiloop.readers.recording import Recording
from bmiloop.readers.spans import union
from bmiloop.readers.times import samples_to_ns
from bmiloop.readers.vendors.records import decode, layout, read_records
from bmiloop.text import open_input
from bmiloop.units import Unit, list_names

_FORMAT = "a Spike2 SMR file"
_HEADER = Struct("<h18xHH6xh12xd")  # version, tick, ticks per conversion, channels, base in seconds
_CHANNELS_AT = 512
_CHANNEL = layout(
    140,
    first_block=("<i4", 6),
    blocks=("<u2", 14),
    extra_bytes=("<u2", 16),
    ticks_per_sample=("<i4", 102),
    title=("V10", 108),
    kind=("u1", 122),
    divide=("<u2", 138),
)
_BLOCK = Struct("<4xiii2xH")  # the next block, the first and last tick, and the number of items

# The kinds of channel. The others hold levels, measurements and text.
_WAVES, _EVENTS, _MARKER, _WAVEMARK = (1, 9), (2, 3), 5, 6
_NEURAL = re.compile(r"unit|spike|spk|cell|neuron|^nw-|^[sm]ua?\b|^[sm]u\d", re.IGNORECASE)


class _Block(NamedTuple):
    """Where a block's items are."""

    offset: int
    first_tick: int
    last_tick: int
    n_items: int


def is_spike2(head: bytes) -> bool:
    """Whether a file that begins with these bytes is one."""
    return head[2:12] == b"(C) CED 87"


def read_spike2(path: Path) -> Recording:
    """Read WaveMark and event channels as units, and find pauses from the waveform channels."""
    collector = Collector(path, None)
    with open_input(path) as file:
        reader = _Reader(collector, file)
        titles = Counter(map(_title, reader.channels))
        waves, former_names, doubtful = [], {}, []
        for number, channel in enumerate(reader.channels, 1):  # Spike2 counts them from 1
            kind, title, name = channel["kind"], _title(channel), f"ch{number}"
            if kind in _WAVES:
                waves.append(reader.sampled_spans(channel))
            elif kind == _WAVEMARK or (kind == _MARKER and _NEURAL.search(title)):
                for unit in reader.add_marks(channel, name):
                    # Release 0.1.0 counted the channels from 0.
                    former_names[unit.name.replace(name, f"ch{number - 1}")] = unit.name
            elif kind in _EVENTS and channel["blocks"]:
                is_named = titles[title] == 1 and title.lower() not in ("", "untitled")
                is_neural = bool(_NEURAL.search(title))
                unit = Unit(
                    title if is_named else name, name, "sorted" if is_neural else "unsorted"
                )
                reader.add_events(channel, unit)
                if not is_neural:
                    doubtful.append(unit.name)
    collector.coverage.add_running(union(*waves))
    if doubtful:
        collector.notes.append(
            f"Event channels that may not be spikes count as unsorted: {list_names(doubtful)}."
        )
    return replace(collector.finish("Spike2 SMR"), former_names=former_names)


class _Reader:
    """An open file, which hands its channels to a collector."""

    def __init__(self, collector: Collector, file: BinaryIO) -> None:
        self._collector, self._path, self._file = collector, collector.path, file
        header = file.read(_HEADER.size).ljust(_HEADER.size, b"\0")
        self._version, base_per_tick, self._ticks_per_adc, count, base_s = _HEADER.unpack(header)
        self.channels = read_records(file, _CHANNEL, _CHANNELS_AT, count)
        self._n_bytes = file.seek(0, os.SEEK_END)
        if count < 1 or len(self.channels) < count:
            raise cut_in_header(self._path, _FORMAT)
        base_s = base_s if self._version >= 6 else 1e-6
        if not 1e-12 <= base_s * base_per_tick <= 1:
            raise damaged(self._path, _FORMAT, "its header gives no clock")
        self._period_s = (Fraction(base_s) * base_per_tick).limit_denominator(10**9)

    def add_events(self, channel: Any, unit: Unit) -> None:
        """Add a channel of plain times."""
        for items in self._items(channel, layout(4, tick=("<i4", 0))):
            if items is None:
                self._collector.cut_short(self._path, [unit])
            else:
                self._collector.add_train(unit, self._to_ns(items["tick"]))

    def add_marks(self, channel: Any, electrode: str) -> set[Unit]:
        """Add a channel whose times have codes, as a unit for each code. Code 0 is unsorted."""
        extra_bytes = int(channel["extra_bytes"]) if channel["kind"] == _WAVEMARK else 0
        record = layout(8 + extra_bytes, tick=("<i4", 0), code=("u1", 4))
        units: set[Unit] = set()
        for items in self._items(channel, record):
            if items is None:
                self._collector.cut_short(self._path, units)
            else:
                units |= self._collector.add_clusters(
                    self._to_ns(items["tick"]),
                    items["code"],
                    lambda code: Unit.named(f"{electrode}#{code}"),
                )
        return units

    def sampled_spans(self, channel: Any) -> Int64s:
        """When a waveform channel was being sampled."""
        if self._version >= 6:
            step = int(channel["ticks_per_sample"])
        else:
            step = int(channel["divide"]) * self._ticks_per_adc
        blocks = filter(None, self._blocks(channel))
        ticks = np.array([(block.first_tick, block.last_tick + step) for block in blocks], np.int64)
        return self._to_ns(ticks.ravel()).reshape(-1, 2)

    def _items(
        self, channel: Any, record: np.dtype[np.void]
    ) -> Iterator[np.ndarray[Any, Any] | None]:
        """The items of each block, and then None if the file ends too soon."""
        for block in self._blocks(channel):
            if block:
                yield (items := read_records(self._file, record, block.offset, block.n_items))
            if block is None or len(items) < block.n_items:
                yield None
                return

    def _blocks(self, channel: Any) -> Iterator[_Block | None]:
        """Each block in turn, and then None if the chain leads beyond the file."""
        scale = 512 if self._version >= 9 else 1  # large files count in sectors
        at, seen = int(channel["first_block"]) if channel["blocks"] else -1, set()
        # The chain is followed to its end, since the count of blocks has only 16 bits.
        while at > 0:
            if at in seen:
                raise damaged(self._path, _FORMAT, "its blocks lead round in a circle")
            if at * scale + _BLOCK.size > self._n_bytes:
                yield None
                return
            seen.add(at)
            self._file.seek(at * scale)
            following, first_tick, last_tick, count = _BLOCK.unpack(self._file.read(_BLOCK.size))
            yield _Block(at * scale + _BLOCK.size, first_tick, last_tick, count)
            at = following

    def _to_ns(self, ticks: np.ndarray[Any, Any]) -> Int64s:
        return samples_to_ns(self._path, ticks, self._period_s)


def _title(channel: Any) -> str:
    length, *letters = bytes(channel["title"])
    return decode(bytes(letters[:length]))
