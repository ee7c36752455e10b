"""Made-up voltage for a source of spikes, so that detection can be tried with no probe."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from typing_extensions import override

from bmiloop.arrays import Int16s, Int32s, Int64s
from bmiloop.detection.voltage import Probe, Voltage
from bmiloop.errors import InputError
from bmiloop.jit import kernel
from bmiloop.messages import Cue, ElectrodeSettings, FromSource, Gap, Spikes, Waveforms
from bmiloop.rig.source import Setup, Source
from bmiloop.rig.spike_shapes import (
    N_SAMPLES,
    NOISE_UV,
    RATE_HZ,
    TROUGH,
    UV_PER_COUNT,
    draw_shapes,
    nearest_sample,
    place_in_pool,
    spike_waveforms,
)
from bmiloop.rig.voltage import VoltageSource
from bmiloop.units import Unit, natural_order

_OFFSET_UV = 200  # each channel has its own, of up to this much either way
_HUM_HZ, _HUM_UV = 50, 30
_MOST_SAMPLES = 10 * RATE_HZ  # at once. A clock that jumps further leaves a gap


class Renderer:
    """Turns batches of spikes into voltage, with a channel for each electrode of these units.

    The voltage does not depend on how the spikes were batched. It ends 0.4 ms before the
    watermark, since a spike that is yet to come begins so long before its trough.
    """

    def __init__(self, setup: Setup, units: Sequence[Unit]) -> None:
        electrodes = tuple(sorted({unit.electrode for unit in units}, key=natural_order))
        if not electrodes:
            raise InputError(f"{setup.address} names no units to make voltage for. Try sim.")
        self.probe = Probe(electrodes, RATE_HZ, np.full(len(electrodes), UV_PER_COUNT, np.float32))
        self.probe.require_usable(setup.address)
        self._channel_of = {electrode: channel for channel, electrode in enumerate(electrodes)}
        self._channel = np.array([self._channel_of[unit.electrode] for unit in units], np.int32)
        self._shapes = draw_shapes(units, setup.seed, setup.protocol.sim)

        # Each sample is the sum of two draws, one of them shared with the sample before it.
        self._pool = np.rint(self._shapes.normal * NOISE_UV / UV_PER_COUNT / 2**0.5).astype("i2")
        offsets_uv = np.random.default_rng(setup.seed).uniform(-1, 1, len(electrodes)) * _OFFSET_UV
        self._offsets = (offsets_uv / UV_PER_COUNT).astype(np.int16)
        phase = np.linspace(0, 2 * np.pi, RATE_HZ // _HUM_HZ, endpoint=False)
        self._hum = ((np.sin(phase) + np.sin(3 * phase) / 4) * _HUM_UV / UV_PER_COUNT).astype("i2")

        self._origin: int | None = None  # the sample of the first watermark
        self._next = 0  # the first sample that has not been given yet
        # The spikes and gaps that reach past it.
        self._sample, self._unit = np.empty(0, np.int64), np.empty(0, np.int32)
        self._gaps: list[Gap] = []
        self._draw(0, 0)  # compiles the kernels now, and not once the session has begun

    def blank(self, gap: Gap) -> None:
        """Give zeros for this gap, which detection then takes for a gap and not for silence."""
        if not gap.electrode or gap.electrode in self._channel_of:
            self._gaps.append(gap)

    def render(self, spikes: Spikes) -> Voltage | None:
        """The voltage that these spikes complete, if any. Units that are new are left out."""
        samples = nearest_sample(np.append(spikes.time_ns, spikes.watermark_ns))
        if self._origin is None:
            self._origin = self._next = int(samples[-1])
        is_known = spikes.unit < len(self._channel)
        self._sample = np.concatenate([self._sample, samples[:-1][is_known]])
        self._unit = np.concatenate([self._unit, spikes.unit[is_known]])
        stop = int(samples[-1]) - TROUGH
        if stop <= self._next:
            return None
        start, self._next = max(self._next, stop - _MOST_SAMPLES), stop
        counts = self._draw(start, stop)
        for gap in self._gaps:
            ends = (self.probe.sample_at(time_ns) for time_ns in (gap.start_ns, gap.stop_ns))
            first, last = (max(sample - start, 0) for sample in ends)
            counts[first:last, self._channel_of.get(gap.electrode, slice(None))] = 0
        self._gaps = [gap for gap in self._gaps if self.probe.sample_at(gap.stop_ns) > stop]
        unfinished = self._sample - TROUGH + N_SAMPLES > stop
        self._sample, self._unit = self._sample[unfinished], self._unit[unfinished]
        return Voltage(start, counts)

    def _draw(self, start: int, stop: int) -> Int16s:
        counts = np.empty((stop - start, len(self._offsets)), np.int16)
        _fill_background(counts, start, self._pool, self._offsets, self._hum)
        since_origin = self._sample - (self._origin or 0)
        waveforms = spike_waveforms(self._shapes, since_origin, self._unit, 0.0)
        _add_spikes(counts, self._sample - TROUGH - start, self._channel[self._unit], waveforms)
        return counts


@kernel
def _fill_background(
    counts: Int16s, first_sample: int, pool: Int16s, offsets: Int16s, hum: Int16s
) -> None:
    for row in range(len(counts)):
        sample = first_sample + row
        now, before = pool[place_in_pool(sample) :], pool[place_in_pool(sample - 1) :]
        common, out = hum[sample % len(hum)], counts[row]
        for channel in range(len(offsets)):
            out[channel] = now[channel] + before[channel] + offsets[channel] + common


@kernel
def _add_spikes(counts: Int16s, first_row: Int64s, channel: Int32s, waveforms: Int16s) -> None:
    for spike in range(len(channel)):
        first = first_row[spike]
        for row in range(max(first, 0), min(first + N_SAMPLES, len(counts))):
            total = counts[row, channel[spike]] + waveforms[spike, row - first]
            counts[row, channel[spike]] = min(max(total, -32_767), 32_767)


class _Rendered(VoltageSource):
    """A source of spikes, seen as voltage. Whoever opened that source also closes it."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._renderer = Renderer(source.setup, source.units)
        super().__init__(replace(source.setup, wants_voltage=True), self._renderer.probe)

    @override
    def read_voltage(self) -> list[Voltage | FromSource]:
        items: list[Voltage | FromSource] = []
        for message in self._source.read():
            match message:
                case Spikes():
                    if voltage := self._renderer.render(message):
                        items.append(voltage)
                case Gap():
                    self._renderer.blank(message)
                case Waveforms() | ElectrodeSettings():
                    pass  # they tell of the source's own detection, which the voltage replaces
                case _:
                    items.append(message)
        return items

    @override
    def cue(self, cue: Cue) -> None:
        self._source.cue(cue)


def as_voltage(source: Source) -> VoltageSource:
    """The source itself if it gives voltage, or else made-up voltage for its spikes.

    Take it with `read_voltage`. It comes as fast as the source gives spikes.
    """
    return source if isinstance(source, VoltageSource) else _Rendered(source)
