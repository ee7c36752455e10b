"""The simulated animal as a source. It knows what is on the screen, and that reward came."""

import numpy as np
from typing_extensions import override

from bmiloop.clock import NS_PER_MS, round_up_to_step
from bmiloop.errors import InputError
from bmiloop.messages import (
    ACCELERATION,
    HAND,
    BlockStart,
    Cue,
    FromSource,
    Health,
    Phase,
    Reward,
    Samples,
    Setting,
    Spikes,
)
from bmiloop.protocol.changes import with_logged
from bmiloop.protocol.sim import SimSettings
from bmiloop.rig.source import Setup, Source

from .amplifier import DetectedSpikes, TrueSpikes
from .arm import Arm
from .array import ElectrodeArray
from .network import Network
from .volition import VolitionalDrive

_SORTING_MS = 2000  # of activity before the session, from which the array's cells are chosen
_SAMPLE_EVERY_MS = 10


class Subject(Source):
    """The source `sim`: a cortex that learns from reward, an array that records it, and an arm."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        if setup.address != "sim":
            raise InputError(f"{setup.address}: write sim, and change it with --set sim.KEY=VALUE.")
        sim = setup.protocol.sim
        wiring, volition, electrodes, tuning, arm = np.random.default_rng(setup.seed).spawn(5)
        self._network = Network(sim, wiring, n_inputs=5)
        # Input 0 is the volitional drive. Inputs 1 to 3 are the hand's velocity, whose weights give
        # a cell its preferred direction, and input 4 is grip.
        self._network.input_weights[1:] = tuning.normal(0, sim.tuning_hz, (4, sim.n_e))
        self._network.settle(_SORTING_MS)
        self._volition = VolitionalDrive(sim, volition)
        self._is_trying = True
        self._array = ElectrodeArray(sim, self._network.mean_hz, electrodes)
        self._protocol = setup.protocol
        self._changes: dict[str, str] = {}  # to the task, since the last phase
        self._last_phase: Phase | None = None
        self._arm = Arm(setup.protocol, arm)
        # A caller that wants the voltage itself renders it from the true spikes.
        amplifier = DetectedSpikes if sim.voltage and not setup.wants_voltage else TrueSpikes
        self._amplifier = amplifier(setup, self._array.units)
        self.units, self.guard_ns = self._amplifier.units, self._amplifier.guard_ns
        self._now_ms: int | None = None
        self.greeting = [Health(setup.name, "ok", _introduce(sim)), *self._amplifier.greeting]
        # An empty stretch compiles every kernel now, and not once the session has begun.
        self._start = self._amplifier.record(self._spikes(start_ms=0, n_ms=0))

    @override
    def read(self) -> list[FromSource]:
        if self._now_ms is None:
            self._now_ms = 0
            return self._start
        start_ms, n_ms = self._now_ms, self.setup.slice_ns // NS_PER_MS
        if start_ms == 0:
            # Stay ahead by detection's delay, or each tick and its reward would wait a whole slice.
            n_ms += self._amplifier.delay_ms
        self._now_ms += n_ms
        recorded = self._amplifier.record(self._spikes(start_ms, n_ms))
        first_sample_ms = round_up_to_step(start_ms, _SAMPLE_EVERY_MS)
        time_ms = np.arange(first_sample_ms, self._now_ms, _SAMPLE_EVERY_MS)
        if not len(time_ms):
            return recorded
        hand, acceleration = self._arm.sense(time_ms)
        name, time_ns = self.setup.name, time_ms * NS_PER_MS
        return [
            Samples(name, HAND, time_ns, hand),
            Samples(name, ACCELERATION, time_ns, acceleration),
            *recorded,
        ]

    @override
    def cue(self, cue: Cue) -> None:
        match cue:
            case BlockStart():  # it can tell whether its arm is free, and whether there is a task
                self._arm.restrained = cue.kind != "movement"
                self._is_trying = cue.kind != "rest" or self.setup.protocol.sim.drive_at_rest
            case Phase():
                self._follow_task(cue)
                self._arm.see(cue)
            case Setting():
                self._changes[cue.key] = cue.value
            case Reward():
                self._network.reward()

    def _follow_task(self, phase: Phase) -> None:
        """An emulator outlasts its sessions, and the next one begins without their changes."""
        last, self._last_phase = self._last_phase, phase
        if last and phase.trial == 1 and (last.trial > 1 or last.name == "interval"):
            self._protocol = self.setup.protocol
        self._protocol, self._changes = with_logged(self._protocol, self._changes), {}
        self._arm.learn_task(self._protocol.movement)

    def _spikes(self, start_ms: int, n_ms: int) -> Spikes:
        drive = self._volition.take(n_ms) * np.float32(self._is_trying)
        inputs = np.column_stack([drive, self._arm.intent(start_ms, n_ms)])
        rates_hz = self._network.run(inputs, self._array.cells)
        time_ns, unit = self._array.record(start_ms, rates_hz)
        return Spikes(self.setup.name, (start_ms + n_ms) * NS_PER_MS, time_ns, unit)


def _introduce(sim: SimSettings) -> str:
    """Tell the operator how this cortex's pace of learning differs from the paper's."""
    speed = SimSettings().learning_time_s / sim.learning_time_s
    if not sim.plasticity:
        return "Simulated cortex, with learning switched off."
    if speed == 1:
        return "Simulated cortex, learning at the paper's pace."
    change = f"sped up {speed:.3g}" if speed > 1 else f"slowed down {1 / speed:.3g}"
    return f"Simulated cortex, with learning {change} times."
