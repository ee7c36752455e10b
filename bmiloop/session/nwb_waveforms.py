"""A session's waveforms in NWB: each unit's mean, its single spikes, and their electrodes."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from hdmf.common import DynamicTableRegion, VectorData
from pynwb.ecephys import SpikeEventSeries

from bmiloop.session.log import SessionLog
from bmiloop.session.nwb_tables import (
    NO_WAVEFORMS,
    WaveformColumns,
    compressed,
    to_seconds,
    with_index,
)
from bmiloop.session.portraits import Trail
from bmiloop.session.unit_waveforms import read_unit_waveforms
from bmiloop.units import Unit

_VOLTS_PER_UV = 1e-6
_KEPT = (
    "All spikes were kept while a unit shared an electrode with the target, and otherwise a sample."
)


def add_waveforms(
    nwb: Any, log: SessionLog, units: Sequence[Unit], origin_ns: int
) -> WaveformColumns:
    """Add the electrodes and the single waveforms. Give what belongs in the table of units."""
    trails = [own for _, own in read_unit_waveforms(log, [unit.name for unit in units])]
    if not any(trails):
        return NO_WAVEFORMS
    rows = _add_electrodes(nwb, units, trails)
    module = nwb.create_processing_module("ecephys", f"The waveforms of single spikes. {_KEPT}")
    for number, (unit, own) in enumerate(zip(units, trails, strict=True)):
        for n, trail in enumerate(own):
            wires = rows[unit.electrode][: trail.uv.shape[1]]
            series = SpikeEventSeries(
                name=f"unit_{number}_{n + 1}" if n else f"unit_{number}",
                description=f"The waveforms of {unit.name}, sampled at {trail.rate_hz:g} Hz.",
                data=compressed(trail.uv),
                conversion=_VOLTS_PER_UV,
                timestamps=to_seconds(trail.time_ns, origin_ns),
                electrodes=nwb.create_electrode_table_region(wires, "Its electrode's channels."),
            )
            module.add(series)
    own_rows = [rows[unit.electrode] for unit in units]
    electrodes = DynamicTableRegion(
        name="electrodes",
        description="Its electrode's channels.",
        data=np.concatenate(own_rows),
        table=nwb.electrodes,
    )
    rate_hz, means = _summarize(trails)
    return WaveformColumns([*with_index(electrodes, [*map(len, own_rows)]), *means], rate_hz)


def _add_electrodes(
    nwb: Any, units: Sequence[Unit], trails: list[list[Trail]]
) -> dict[str, list[int]]:
    """A row for each channel, so four for a tetrode. Give each electrode's rows."""
    n_channels: dict[str, int] = {}
    for unit, own in zip(units, trails, strict=True):
        counts = (trail.uv.shape[1] for trail in own)
        n_channels[unit.electrode] = max([n_channels.get(unit.electrode, 1), *counts])
    device = nwb.create_device(name="source", description="See data_collection for its address.")
    group = nwb.create_electrode_group("electrodes", "All electrodes.", "unknown", device)
    nwb.add_electrode_column("electrode_name", "The name that the source gives it.")
    rows = {}
    for name, count in n_channels.items():
        rows[name] = [*range(len(nwb.electrodes), len(nwb.electrodes) + count)]
        for _ in range(count):
            nwb.add_electrode(
                group=group, location="unknown", electrode_name=name, enforce_unique_id=False
            )
    return rows


def _summarize(trails: list[list[Trail]]) -> tuple[float, list[Any]]:
    """NWB allows one size and rate for all units' means, so the commonest is taken."""
    forms = Counter((trail.uv.shape[1:], trail.rate_hz) for own in trails for trail in own)
    ((shape, rate_hz), _), *_ = forms.most_common()
    mean, sd = np.full((2, len(trails), *shape), np.nan, np.float32)
    for row, own in enumerate(trails):
        for trail in own:
            if (trail.uv.shape[1:], trail.rate_hz) == (shape, rate_hz):
                mean[row], sd[row] = trail.uv.mean(0, np.float64), trail.uv.std(0, np.float64)
    columns = []
    for name, words, uv in (("mean", "mean", mean), ("sd", "standard deviation", sd)):
        volts = (uv[:, 0] if shape[0] == 1 else uv.transpose(0, 2, 1)) * np.float32(_VOLTS_PER_UV)
        text = f"The {words} of the waveforms that were kept, in volts; NaN if none were. {_KEPT}"
        columns.append(VectorData(name=f"waveform_{name}", description=text, data=volts))
    return rate_hz, columns
