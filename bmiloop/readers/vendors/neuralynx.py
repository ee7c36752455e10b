"""Neuralynx's spike files, for single electrodes, stereotrodes and tetrodes, and their folders."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.errors import InputError
from bmiloop.readers.collector import Collector
from bmiloop.readers.damage import cut_in_header, damaged
from bmiloop.readers.files import folder_of
from bmiloop.readers.limits import check_counts
from bmiloop.readers.pauses import between_marks
from bmiloop.readers.recording import Recording
from bmiloop.readers.spans import union
from bmiloop.readers.times import samples_to_ns
from bmiloop.readers.vendors.records import layout, stream_records
from bmiloop.text import open_input
from bmiloop.units import Unit

NEURALYNX_SIGNATURE = b"######## Neuralynx"

_FORMAT = "a Neuralynx spike file"
_HEADER_BYTES = 16_384
_MICROSECOND = Fraction(1, 10**6)
_RECORD_BYTES = {".nse": 112, ".nst": 176, ".ntt": 304}
_EVENT = layout(184, time_us=("<u8", 6), text=("S128", 56))
_SIGNAL = layout(1044, time_us=("<u8", 0), rate_hz=("<u4", 12), samples=("<u4", 16))
_SAMPLES_PER_RECORD = 512
_MARKS = {b"Starting Recording": True, b"Stopping Recording": False}


@dataclass(frozen=True)
class _SpikeFile:
    """What a spike file's header says."""

    path: Path
    entity: str  # the name of its electrode in Cheetah
    channels: list[str]  # of its wires
    record: np.dtype[np.void]

    @property
    def electrode(self) -> str:
        return f"ch{self.entity}#{self.channels[0]}"

    def spikes(self) -> Iterator[tuple[Int64s, np.ndarray[Any, Any]]]:
        """Times and cell numbers, a block at a time."""
        for records in _records(self.path, self.record):
            records = records[(records["time_us"] != 0) | (records["cell"] != 0)]  # a crash's zeros
            yield samples_to_ns(self.path, records["time_us"], _MICROSECOND), records["cell"]


class _Extent(NamedTuple):
    """When a file's spikes are, and whether any of them is sorted."""

    file: _SpikeFile
    first_ns: int
    last_ns: int
    is_sorted: bool

    def overlaps(self, other: "_Extent") -> bool:
        return self.first_ns <= other.last_ns and other.first_ns <= self.last_ns


def neuralynx_files(names: Collection[str]) -> set[str]:
    """Which of a folder's files are spike files."""
    return {name for name in names if name[0] != "." and name[-4:].lower() in _RECORD_BYTES}


def is_neuralynx_spikes(path: Path, head: bytes) -> bool:
    """Whether this file, which begins with these bytes, is a spike file."""
    says_so = path.suffix.lower() in _RECORD_BYTES or re.search(rb"-FileType\s+Spike", head)
    return head.startswith(NEURALYNX_SIGNATURE) and bool(says_so)


def read_neuralynx(path: Path) -> Recording:
    """Read one spike file, or all those of a folder. Events and signals beside them show pauses."""
    folder = folder_of(path)
    names = sorted(neuralynx_files([file.name for file in folder.iterdir()]))
    by_electrode: dict[str, list[_SpikeFile]] = {}
    for file in map(_read_header, [folder / name for name in names] if path.is_dir() else [path]):
        by_electrode.setdefault(file.electrode, []).append(file)
    collector, former_names = Collector(path, None), {}
    for electrode, files in by_electrode.items():
        for file in _without_copies(files, collector):
            units: set[Unit] = set()
            for time_ns, cells in file.spikes():
                units |= collector.add_clusters(time_ns, cells, partial(_unit, electrode))
            if (file.path.stat().st_size - _HEADER_BYTES) % file.record.itemsize:
                collector.cut_short(file.path, units if len(by_electrode) > 1 else ())
            # Release 0.1.0 gave each unit once for every wire.
            for unit, wire in product(units, file.channels[1:]):
                cell = unit.name.removeprefix(electrode)
                former_names[f"ch{file.entity}#{wire}{cell}"] = unit.name
    collector.coverage.add_running(between_marks(_marks(folder)))
    collector.coverage.add_running(_sampled_spans(folder))
    return replace(collector.finish("Neuralynx"), former_names=former_names)


def _unit(electrode: str, cell: int) -> Unit:
    return Unit(f"{electrode}#{cell}", electrode, "sorted" if cell else "unsorted")


def _read_header(path: Path) -> _SpikeFile:
    with open_input(path) as file:
        header = file.read(_HEADER_BYTES)
    if len(header) < _HEADER_BYTES:
        raise cut_in_header(path, _FORMAT)
    lines = re.findall(r"(?m)^\s*-(\w+)[ \t]+([^\r\n\0]*)", header.decode("latin-1"))
    facts = {key: value.strip(' \t"') for key, value in lines}
    size = facts.get("RecordSize") or str(_RECORD_BYTES.get(path.suffix.lower()))
    if size not in map(str, _RECORD_BYTES.values()):
        raise damaged(path, _FORMAT, f"its records have {size[:20]} bytes")
    check_counts(path, spikes=path.stat().st_size // int(size))
    record = layout(int(size), time_us=("<u8", 0), cell=("<u4", 12))
    channels = facts.get("ADChannel", "").split() or ["0"]
    return _SpikeFile(path, facts.get("AcqEntName") or path.stem, channels, record)


def _without_copies(files: list[_SpikeFile], collector: Collector) -> list[_SpikeFile]:
    """Of one electrode's files, those that follow one another. A sorted copy is preferred."""
    if len(files) == 1:
        return files
    found = []
    for file in files:
        blocks = [(ns.min(), ns.max(), cells.any()) for ns, cells in file.spikes() if len(ns)]
        if blocks:
            firsts_ns, lasts_ns, has_cells = zip(*blocks, strict=True)
            found.append(_Extent(file, min(firsts_ns), max(lasts_ns), any(has_cells)))
    kept: list[_Extent] = []
    for extent in sorted(found, key=lambda each: not each.is_sorted):
        path, rival = extent.file.path, next(filter(extent.overlaps, kept), None)
        if rival is None:
            kept.append(extent)
        elif rival.is_sorted and not extent.is_sorted:
            collector.warnings.append(
                f"In {path.parent}, {rival.file.path.name} was used and {path.name} was "
                "not: they are of one electrode at one time, and only the first is sorted."
            )
        else:
            raise InputError(
                f"In {path.parent}, {rival.file.path.name} and {path.name} are of one "
                "electrode at one time. Name one of them, or move one away."
            )
    return [each.file for each in sorted(kept, key=lambda each: each.first_ns)]


def _records(path: Path, record: np.dtype[np.void]) -> Iterator[np.ndarray[Any, Any]]:
    with open_input(path) as file:
        yield from stream_records(file, record, _HEADER_BYTES, path.stat().st_size)


def _beside(folder: Path, suffix: str) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.suffix.lower() == suffix and path.is_file():
            with open_input(path) as file:
                if file.read(len(NEURALYNX_SIGNATURE)) == NEURALYNX_SIGNATURE:
                    yield path


def _marks(folder: Path) -> Iterator[tuple[int, bool]]:
    for path in _beside(folder, ".nev"):
        for events in _records(path, _EVENT):
            for text, is_start in _MARKS.items():
                times_us = events["time_us"][np.strings.startswith(events["text"], text)]
                for time_ns in samples_to_ns(path, times_us, _MICROSECOND).tolist():
                    yield time_ns, is_start


def _sampled_spans(folder: Path) -> Int64s:
    """When signals were being sampled. All channels pause together, so one file will do."""
    paths = [path for path in _beside(folder, ".ncs") if path.stat().st_size > _HEADER_BYTES]
    spans = union()
    if any(re.search(r"_\d{4}$", path.stem) for path in paths):
        return spans  # each channel is split over several files, and no one of them covers it all
    for path in sorted(paths, key=lambda path: path.stat().st_size)[:1]:
        for records in _records(path, _SIGNAL):
            records = records[(records["rate_hz"] > 0) & (records["time_us"] < 2**52)]
            starts_ns = records["time_us"].astype(np.int64) * 1000
            n_samples = records["samples"].clip(max=_SAMPLES_PER_RECORD).astype(np.int64)
            lengths_ns = n_samples * NS_PER_S // records["rate_hz"]
            # The rate is rounded, so a millisecond is added to join each record to the next.
            spans = union(spans, np.column_stack([starts_ns, starts_ns + lengths_ns + NS_PER_MS]))
    return spans
