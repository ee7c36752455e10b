"""Our tables and signals as NWB's. Each field of a message becomes a column or a series."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from hdmf.common import DynamicTable, VectorData, VectorIndex
from pynwb import H5DataIO, TimeSeries
from pynwb.behavior import Position, SpatialSeries
from pynwb.epoch import TimeIntervals
from pynwb.misc import Units

from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_S
from bmiloop.messages import ACCELERATION, HAND
from bmiloop.readers.recording import Recording
from bmiloop.readers.spans import complement
from bmiloop.session.arrays import Table
from bmiloop.session.contents import Signal

_UNIT_BY_SUFFIX = {"hz": "Hz", "ms": "ms", "ml": "ml", "mm": "mm"}
_RENAMED = {"time_ns": "time", "name": "command"}  # `name` is taken, by the NWB table itself
_MEANINGS = {
    "cursor": "The cursor's place, from 0 at the origin to 1 at the target.",
    "threshold_hz": "The target's rate that earns a reward.",
    "rate_hz": "The target's rate in the window that ends here.",
    "count": "The target's count in the window that ends here; an ensemble's is signed.",
    "measured_ms": "How long the output was really high; NaN where that is not known.",
    "vetoed": "1 where a veto kept the window from earning anything.",
}


class WaveformColumns(NamedTuple):
    """What the table of units says of their waveforms."""

    columns: Sequence[Any]
    rate_hz: float | None


NO_WAVEFORMS = WaveformColumns((), None)


def units_table(
    recording: Recording,
    trains: dict[str, Int64s],
    members: dict[str, int],
    origin_ns: int,
    waveforms: WaveformColumns = NO_WAVEFORMS,
) -> Any:
    """NWB's table of units: each one's spike times, name, kind and part in the target."""
    units = recording.units
    names = [unit.name for unit in units]
    seconds = np.concatenate([to_seconds(trains[name], origin_ns) for name in names])
    times = VectorData(name="spike_times", description="In seconds.", data=compressed(seconds))
    columns = {
        "unit_name": ("The name that the source gives it.", names),
        "electrode_name": ("Where it was recorded.", [unit.electrode for unit in units]),
        "kind": ("sorted, unsorted or noise.", [unit.kind for unit in units]),
        "is_target": (
            "Whether it alone was the last target.",
            [[name] == list(members) for name in names],
        ),
        "sign": ("Its sign in the target's count, or 0.", [members.get(name, 0) for name in names]),
    }
    numbered = all(n.isdecimal() and len(n) < 19 and str(int(n)) == n for n in names)
    return Units(
        name="units",
        description="Every unit of the recording.",
        id=[int(name) for name in names] if numbered else list(range(len(names))),
        resolution=1 / NS_PER_S,
        waveform_rate=waveforms.rate_hz,
        columns=[
            *with_index(times, recording.spike_counts),
            *_observed_columns(recording, origin_ns),
            *(VectorData(name=n, description=text, data=d) for n, (text, d) in columns.items()),
            *waveforms.columns,
        ],
    )


def _observed_columns(recording: Recording, origin_ns: int) -> list[Any]:
    """When each unit was observed, if that differs. Gaps of all units are invalid times instead."""
    if not recording.unobserved:
        return []
    span_ns = recording.start_ns, recording.stop_ns
    rows = [
        complement(recording.unobserved.get(unit.name, []), *span_ns) for unit in recording.units
    ]
    # A unit with no interval would pass for one that was observed throughout.
    rows = [row if len(row) else np.full((1, 2), recording.start_ns) for row in rows]
    seconds = to_seconds(np.concatenate(rows), origin_ns)
    spans = VectorData(name="obs_intervals", description="In seconds.", data=seconds)
    return with_index(spans, [*map(len, rows)])


def with_index(column: Any, lengths: Sequence[int]) -> list[Any]:
    """A column of lists, as NWB stores it: their items end to end, and where each list ends."""
    ends = np.cumsum(lengths).astype(np.uint64)
    return [column, VectorIndex(name=f"{column.name}_index", data=ends, target=column)]


def nwb_table(name: str, description: str, table: Table, origin_ns: int) -> Any:
    """A table in NWB, of intervals if it has `start_ns`. Each `_ns` column becomes a `_time`."""
    columns = []
    for field, values in table.items():
        column, meaning = _RENAMED.get(field, field), _meaning(field)
        if field.endswith("_ns"):
            column, data = column.replace("_ns", "_time"), to_seconds(values, origin_ns)
        else:
            data = _filled(values)
        cells = data.tolist() if data.dtype.kind == "U" else data
        columns.append(VectorData(name=column, description=meaning, data=cells))
    if "start_ns" not in table:
        return DynamicTable(name=name, description=description, columns=columns)
    columns.sort(key=lambda column: column.name not in ("start_time", "stop_time"))
    if "label" in table:  # other programs know an epoch by its tags
        tags = VectorData(name="tags", description="The label.", data=table["label"].tolist())
        ends = np.arange(1, len(tags) + 1, dtype=np.uint32)
        columns += [tags, VectorIndex(name="tags_index", data=ends, target=tags)]
    return TimeIntervals(name=name, description=description, columns=columns)


def tick_series(ticks: Table, origin_ns: int) -> list[Any]:
    """A series for each number that a tick holds, named without its unit: cursor, threshold..."""
    series = []
    vetoed = {"vetoed": (ticks["veto"] != "").astype(np.uint8)} if any(ticks["veto"]) else {}
    for field, values in (ticks | vetoed).items():
        if field.endswith("_ns") or values.dtype.kind == "U" or not len(values):
            continue
        stem, _, suffix = field.rpartition("_")
        name = stem if suffix in _UNIT_BY_SUFFIX else field
        unit = _UNIT_BY_SUFFIX.get(suffix, "n.a.")
        contents = _contents(ticks["time_ns"], _filled(values), origin_ns)
        series.append(TimeSeries(name=name, description=_meaning(field), unit=unit, **contents))
    return series


def signal_series(name: str, signal: Signal, origin_ns: int) -> list[Any]:
    """The NWB series for a signal. The hand gives two: its position, and its grip."""
    time_ns, data = signal
    if name != HAND:
        return [
            TimeSeries(
                name=name.replace("/", "_").replace(":", "_"),
                description=f"The signal {name}, with a column for each channel.",
                unit="g" if name == ACCELERATION else "unknown",
                **_contents(time_ns, data, origin_ns),
            )
        ]
    place = SpatialSeries(
        name="hand",
        description="The hand's x, y and z, stored in millimetres.",
        reference_frame="The origin of the task is at zero.",
        conversion=1e-3,
        **_contents(time_ns, data[:, :3], origin_ns),
    )
    force = _contents(time_ns, data[:, 3], origin_ns)
    grip = TimeSeries(name="grip", description="The force of the grip.", unit="N", **force)
    return [Position(spatial_series=place), grip]


def _contents(time_ns: Int64s, data: np.ndarray[Any, Any], origin_ns: int) -> dict[str, Any]:
    seconds, steps_ns = to_seconds(time_ns, origin_ns), np.unique(np.diff(time_ns))
    if len(steps_ns) == 1 and steps_ns[0]:
        return {
            "data": compressed(data),
            "starting_time": seconds[0],
            "rate": NS_PER_S / steps_ns[0],
        }
    return {"data": compressed(data), "timestamps": compressed(seconds)}


def to_seconds(time_ns: Int64s, origin_ns: int) -> Float64s:
    """Times as the file has them."""
    return _filled((time_ns - origin_ns) / NS_PER_S)


def _filled(values: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    """NWB has no masks, so a missing number is NaN."""
    return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values


def compressed(data: np.ndarray[Any, Any]) -> Any:
    """Have these data compressed when they are written."""
    return (
        H5DataIO(data, compression="gzip", compression_opts=1, shuffle=True) if data.size else data
    )


def _meaning(field: str) -> str:
    if field.endswith("_ns"):
        return f"The {field.removesuffix('_ns')}, in seconds; NaN if there was none."
    return _MEANINGS.get(field, f"The {field.replace('_', ' ')}, as bmiloop records it.")
