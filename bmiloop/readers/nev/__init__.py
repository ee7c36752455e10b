"""Blackrock NEV files, versions 2.1 to 3.0, including those that Ripple's Trellis writes."""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from bmiloop.clock import format_seconds
from bmiloop.readers.collector import Collector
from bmiloop.readers.nev.packets import (
    DIGITAL_INPUT,
    NEV_SIGNATURES,
    RECORDING_EVENT,
    UNITS_PER_CHANNEL,
    Header,
    read_header,
    read_packets,
)
from bmiloop.readers.nev.timeline import Timeline
from bmiloop.readers.nev.waveforms import read_waveforms
from bmiloop.readers.pauses import between_marks
from bmiloop.readers.recording import Break, Recording
from bmiloop.text import open_input
from bmiloop.units import Unit
from bmiloop.wording import counted

__all__ = ["NEV_SIGNATURES", "read_nev"]

_START, _STOP, _PAUSE, _RESUME = range(4)  # the reasons that a recording event gives


def read_nev(path: Path, step_ns: int) -> Recording:
    """Read a NEV file's spikes. After a clock reset, times are moved on by whole `step_ns`."""
    collector = Collector(path, None, "packet")
    marks: list[tuple[int, bool]] = []
    with open_input(path) as file:
        header = read_header(path, file)
        timeline = Timeline(header, step_ns)
        index_by_key = np.full((header.last_electrode + 1) * UNITS_PER_CHANNEL, -1, np.int32)
        for packets, time_ns in timeline.place(read_packets(header, file)):
            collector.extend_span(time_ns, packets.number)
            for row in np.flatnonzero(packets.id == RECORDING_EVENT):
                marks.append((int(time_ns[row]), packets.code[row] in (_START, _RESUME)))
            is_spike = (packets.id != DIGITAL_INPUT) & (packets.id <= header.last_electrode)
            keys = packets.key[is_spike]
            for key in np.unique(keys[index_by_key[keys] < 0]).tolist():
                unit = Unit.on_channel(*divmod(key, UNITS_PER_CHANNEL))
                index_by_key[key] = collector.index_of(unit)
            collector.add(time_ns[is_spike], index_by_key[keys])
    collector.coverage.marked += timeline.resets
    running = between_marks(marks).tolist()
    for (_, stop_ns), (start_ns, _) in pairwise(running):
        collector.coverage.marked.append(Break(stop_ns, start_ns, "recording paused"))
    collector.coverage.is_all_marked = bool(marks)  # before version 3.0, nothing marks a pause
    collector.warnings += _warnings(header, timeline.resets)
    recording = collector.finish(f"Blackrock NEV {header.version}")
    # The collector has put the units in order, and so numbered them anew.
    new_index = np.argsort([collector.index_of(unit) for unit in recording.units])
    unit_by_key = np.append(new_index, -1).astype(np.int32)[index_by_key]
    return replace(recording, waveforms=partial(read_waveforms, path, step_ns, unit_by_key))


def _warnings(header: Header, resets: list[Break]) -> list[str]:
    warnings = []
    if header.trailing_bytes:
        rest = counted(header.trailing_bytes, "byte was", "bytes were")
        warnings.append(
            f"{header.path} is cut off in the middle of a packet. Its {header.packet_count:,} "
            f"whole packets were read, and the last {rest} not."
        )
    if resets:
        often = "once," if len(resets) == 1 else f"{len(resets)} times, first"
        warnings.append(
            f"The clock of {header.path} was reset {often} after "
            f"{format_seconds(resets[0].start_ns - 1)} s. "
            "Later times were moved on, so that they do not run backwards."
        )
    return warnings
