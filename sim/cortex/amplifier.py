"""What the array's amplifier hands on: spikes with their waveforms, or what is found in voltage."""

from bmiloop.clock import NS_PER_MS
from bmiloop.messages import FromSource, Spikes, Waveforms
from bmiloop.rig.rendering import Renderer
from bmiloop.rig.source import Setup
from bmiloop.rig.spike_shapes import (
    RATE_HZ,
    TROUGH,
    UV_PER_COUNT,
    draw_shapes,
    nearest_sample,
    spike_waveforms,
)
from bmiloop.rig.voltage import open_finder
from bmiloop.units import Unit

_FILTERED_NOISE_UV = 8.0


class TrueSpikes:
    """Every spike as it was fired, with its waveform."""

    def __init__(self, setup: Setup, units: list[Unit]) -> None:
        self.units = units
        self.guard_ns = self.delay_ms = 0
        self.greeting: list[FromSource] = []
        self._shapes = draw_shapes(units, setup.seed, setup.protocol.sim)

    def record(self, spikes: Spikes) -> list[FromSource]:
        """The messages for these spikes. A batch with none still compiles the kernel."""
        sample = nearest_sample(spikes.time_ns)
        data = spike_waveforms(self._shapes, sample, spikes.unit, _FILTERED_NOISE_UV).ravel()
        if not len(data):
            return [spikes]
        scale = UV_PER_COUNT, RATE_HZ
        return [Waveforms(spikes.source, spikes.time_ns, spikes.unit, data, *scale), spikes]


class DetectedSpikes:
    """What detection finds in the array's voltage, `delay_ms` at most after it was fired."""

    def __init__(self, setup: Setup, units: list[Unit]) -> None:
        self._renderer = Renderer(setup, units)
        self._finder = finder = open_finder(setup, self._renderer.probe)
        self.units, self.guard_ns, self.greeting = finder.units, finder.guard_ns, finder.greeting
        self.delay_ms = (finder.guard_ns + self._renderer.probe.time_ns(TROUGH)) // NS_PER_MS + 1

    def record(self, spikes: Spikes) -> list[FromSource]:
        """The messages for the voltage that these spikes complete."""
        voltage = self._renderer.render(spikes)
        return self._finder.take(voltage) if voltage else []
