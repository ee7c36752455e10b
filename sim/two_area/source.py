"""The two-area model as a source: it rings when a target appears, and light silences V1."""

import numpy as np
from typing_extensions import override

from bmiloop.clock import NS_PER_MS
from bmiloop.errors import InputError
from bmiloop.messages import Cue, FromSource, Health, Phase, Spikes, Stimulation
from bmiloop.rig.source import Setup, Source
from bmiloop.units import Unit

from ..spiking import SpikeGenerator
from .model import LIGHT, STIMULUS_MS, V1_E, V1_I, V2_E, V2_I, Circuit, Model, pulses

_POPULATIONS = np.repeat([V1_E, V1_I, V2_E, V2_I], [12, 4, 12, 4])  # of ch1#1, ch2#1, ...
_INTRODUCTION = (
    "Simulated two-area model. V1 is ch1 to ch16 and V2 is ch17 to ch32; the first 12 of each are "
    "excitatory. Each trial's target makes it ring, and stimulation silences V1."
)
_SPONTANEOUS_HZ = 3.0
_HZ_PER_RATE = np.array([600.0, 300.0, 600.0, 300.0])  # the model's inhibitory rates are higher
_MAX_HZ = 250.0  # the onset is many times the ringing that follows, and no cell could keep up
_REFRACTORY_MS = 2.0


class TwoAreaSource(Source):
    """The source `two-area`: 32 units that fire at the rates of the model's four populations."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        if setup.address != "two-area":
            raise InputError(f"{setup.address}: write two-area, which takes no options.")
        n_units = len(_POPULATIONS)
        self.units = [Unit.on_channel(n + 1, 1) for n in range(n_units)]
        self.greeting = [Health(setup.name, "ok", _INTRODUCTION)]
        self._model = Model(Circuit())
        self._generator = SpikeGenerator(
            np.ones(n_units), np.zeros(n_units), _REFRACTORY_MS, np.random.default_rng(setup.seed)
        )
        self._now_ms = self._stimulus_until_ms = self._light_until_ms = 0
        self._shown_trial: int | None = None
        # An empty stretch compiles every kernel now, and its watermark starts the clock.
        self._start: Spikes | None = self._advance(0)

    @override
    def read(self) -> list[FromSource]:
        if start := self._start:
            self._start = None
            return [start]
        return [self._advance(self.setup.slice_ns // NS_PER_MS)]

    @override
    def cue(self, cue: Cue) -> None:
        # A pulse starts now and not at the cue's own time, since earlier spikes are already sent.
        match cue:
            case Phase(name="target" | "go") if cue.trial != self._shown_trial:
                self._shown_trial = cue.trial
                self._stimulus_until_ms = self._now_ms + STIMULUS_MS
            case Stimulation(sham=False):
                self._light_until_ms = max(self._light_until_ms, self._now_ms + cue.pulse_ms)

    def _advance(self, n_ms: int) -> Spikes:
        start_ms = self._now_ms
        self._now_ms += n_ms
        time_ms = np.arange(start_ms, self._now_ms)
        stimulus, lit = time_ms < self._stimulus_until_ms, time_ms < self._light_until_ms
        rates = self._model.run(pulses(stimulus.astype(float), np.where(lit, LIGHT, 0)))
        # The spontaneous rate is added before the clip, so that inhibition can silence it too.
        rates_hz = np.clip(_SPONTANEOUS_HZ + _HZ_PER_RATE * rates, 0, _MAX_HZ).astype(np.float32)
        time_ns, unit = self._generator.fire(start_ms, rates_hz.take(_POPULATIONS, axis=1))
        return Spikes(self.setup.name, self._now_ms * NS_PER_MS, time_ns, unit)
