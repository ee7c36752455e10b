"""NeuroExplorer's .nex files: a list of named variables, each with its times."""

import os
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from struct import Struct
from typing import Any, BinaryIO

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.clock import NS_PER_S
from bmiloop.errors import InputError
from bmiloop.readers.collector import Collector
from bmiloop.readers.damage import cut_in_header
from bmiloop.readers.limits import check_counts
from bmiloop.readers.names import is_companion, unit_named
from bmiloop.readers.pauses import between_marks
from bmiloop.readers.recording import Recording
from bmiloop.readers.spans import union
from bmiloop.readers.times import sample_period_s, samples_to_ns
from bmiloop.readers.vendors.records import decode, layout, read_records, stream_records
from bmiloop.text import open_input
from bmiloop.units import Unit

NEX_SIGNATURE = b"NEX1"

_FORMAT = "a NeuroExplorer NEX file"
_HEADER = Struct("<264xd8xi260x")  # the clock in Hz, and the number of variables
_VARIABLE = layout(
    208,
    kind=("<i4", 0),
    name=("S64", 8),
    offset=("<u4", 72),
    count=("<u4", 76),
    unit=("<i4", 84),
    rate_hz=("<f8", 112),
    samples=("<i4", 128),
)
_NEURON, _EVENT, _WAVEFORM, _CONTINUOUS = 0, 1, 3, 5
_TICK = np.dtype("<i4")
_MARKS = {"start": True, "resume": True, "stop": False, "pause": False}  # as Plexon names them


def read_nex(path: Path) -> Recording:
    """Read the neurons, and any waveform variables whose spikes no neuron has."""
    collector = Collector(path, None)
    with open_input(path) as file:
        clock_hz, count = _HEADER.unpack(file.read(_HEADER.size).ljust(_HEADER.size, b"\0"))
        check_counts(path, units=count // 4)  # a unit may have waveforms and a template too
        variables = read_records(file, _VARIABLE, _HEADER.size, count)
        if len(variables) < count or file.seek(0, os.SEEK_END) < _HEADER.size:
            raise cut_in_header(path, _FORMAT)
        period_s = sample_period_s(clock_hz, str(path))
        neurons = variables[variables["kind"] == _NEURON]
        check_counts(path, units=len(neurons), spikes=int(neurons["count"].sum(dtype=np.int64)))
        for unit, variable in _units(path, file, variables):
            collector.index_of(unit)
            n_read = 0
            for ticks in stream_records(
                file, _TICK, int(variable["offset"]), int(variable["count"])
            ):
                collector.add_train(unit, samples_to_ns(path, ticks, period_s))
                n_read += len(ticks)
            if n_read < variable["count"]:
                collector.cut_short(path, [unit])
        collector.coverage.add_running(between_marks(_marks(path, file, variables, period_s)))
        signals = variables[variables["kind"] == _CONTINUOUS]
        collector.coverage.add_running(
            union(*(_fragments(path, file, each, period_s) for each in signals))
        )
    return collector.finish("NeuroExplorer NEX")


def _units(
    path: Path, file: BinaryIO, variables: np.ndarray[Any, Any]
) -> Iterator[tuple[Unit, Any]]:
    neurons, waveforms = (variables[variables["kind"] == kind] for kind in (_NEURON, _WAVEFORM))
    names = Counter(decode(name) for name in neurons["name"])
    if len(names) < len(neurons):
        raise InputError(f"{path} has two units named {names.most_common(1)[0][0]}. Rename one.")
    # Unit 0 is unsorted, but many programs write 0 for every unit.
    is_numbered = neurons["unit"].any()
    for name, neuron in zip(names, neurons, strict=True):
        unit = unit_named(name, names)
        if is_numbered and (neuron["unit"] or unit.electrode != name or name[-1:] in "iU"):
            unit = Unit(name, unit.electrode, "sorted" if neuron["unit"] else "unsorted")
        if not is_companion(name):
            yield unit, neuron

    def sketch(variable: Any) -> tuple[int, bytes]:
        first = read_records(file, _TICK, int(variable["offset"]), min(int(variable["count"]), 100))
        return int(variable["count"]), first.tobytes()

    known = set(map(sketch, neurons)) if len(waveforms) else set()
    for waveform in waveforms:
        stem = (name := decode(waveform["name"])).removesuffix("_wf")
        if not (stem in names or is_companion(stem) or sketch(waveform) in known):
            known.add(sketch(waveform))
            unit = unit_named(stem, names)
            yield Unit(name, unit.electrode, unit.kind), waveform


def _read_ticks(path: Path, file: BinaryIO, offset: int, count: int) -> np.ndarray[Any, Any]:
    check_counts(path, gaps=count)
    return read_records(file, _TICK, offset, count)


def _marks(
    path: Path, file: BinaryIO, variables: np.ndarray[Any, Any], period_s: Fraction
) -> Iterator[tuple[int, bool]]:
    for event in variables[variables["kind"] == _EVENT]:
        if (name := decode(event["name"]).lower()) in _MARKS:
            ticks = _read_ticks(path, file, int(event["offset"]), int(event["count"]))
            yield from ((ns, _MARKS[name]) for ns in samples_to_ns(path, ticks, period_s).tolist())


def _fragments(path: Path, file: BinaryIO, signal: Any, period_s: Fraction) -> Int64s:
    """When a signal was sampled. It lists its fragments' times, and then their first samples."""
    count = int(signal["count"])
    values = _read_ticks(path, file, int(signal["offset"]), 2 * count)
    if len(values) < 2 * count or not 0.001 < signal["rate_hz"] < NS_PER_S:
        return union()
    starts_ns = samples_to_ns(path, values[:count], period_s)
    lengths_ns = np.diff(values[count:], append=signal["samples"]) * (NS_PER_S / signal["rate_hz"])
    return union(np.column_stack([starts_ns, starts_ns + np.ceil(lengths_ns).astype(np.int64)]))
