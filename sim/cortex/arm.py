"""An arm that does the centre-out task from what is on the screen, and sometimes lapses."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bmiloop.arrays import Float32s, Float64s, Int64s
from bmiloop.clock import NS_PER_MS
from bmiloop.geometry import along
from bmiloop.messages import Phase
from bmiloop.protocol import Protocol
from bmiloop.protocol.tables import MovementSettings

_LEAD_MS = 100  # the cortex is active this long before the hand moves
_TYPICAL_MM_PER_MS = 0.18  # the peak speed of a reach
_G_PER_MM_PER_MS2 = 1e6 / 9806.65
_SENSOR_NOISE = np.array([0.05, 0.05, 0.05, 0.02, 0.002, 0.002, 0.002])  # mm, N and g
_GRAVITY_G = np.array([0, -1, 0])
# Ways to fail a trial: start before the go cue, release the grip, stop halfway, leave the target.
_LAPSES = ("early", "let_go", "short", "drift")
_FIDGET_EVERY_MS = 20_000


class _Submovement(NamedTuple):
    """A minimum-jerk change of (x, y, z, grip), in mm and N. Those that overlap in time add up."""

    start_ms: float
    duration_ms: float
    change: Float64s

    @property
    def stop_ms(self) -> float:
        """When it is complete."""
        return self.start_ms + self.duration_ms


class Arm:
    """The simulated hand on its handle. While `restrained` it only fidgets."""

    def __init__(self, protocol: Protocol, rng: np.random.Generator) -> None:
        self.learn_task(protocol.movement)
        self._lapse_rate = protocol.sim.lapse_rate
        self._rng, self._sensor_rng = rng.spawn(2)
        self._submovements: list[_Submovement] = []
        self._base = np.zeros(4)  # (x, y, z, grip), with only the finished submovements
        self._lapse = ""
        self._fidget_ms = self._rng.exponential(_FIDGET_EVERY_MS)
        self._now_ms = 0
        self.restrained = True

    def learn_task(self, task: MovementSettings) -> None:
        """Reach and grip for these distances and limits from now on."""
        self._task = task
        self._grip_n = 2 + 1.5 * task.min_grip_n

    def see(self, phase: Phase) -> None:
        """Plan the movement that answers what has just appeared on the screen."""
        # In a live run a cue can arrive late. It is dated no more than 100 ms back, so that the
        # movement still starts far enough ahead for the cortex to be active before it.
        seen_ms = max(phase.time_ns / NS_PER_MS, self._now_ms - 100)
        # If this source was restarted, its clock is back at zero and the cues' times are far ahead.
        if seen_ms > self._now_ms + 1000:
            seen_ms = self._now_ms
        react_ms = seen_ms + _LEAD_MS + 100 + self._rng.gamma(4, 15)  # 260 ms later, on average
        if phase.name == "interval":
            self._move_to(react_ms, [0, 0, 0], grip_n=0, duration_ms=700)
        elif not self.restrained:
            self._act(phase, react_ms)

    def intent(self, start_ms: int, n_ms: int) -> Float32s:
        """Give the cortex its motor input: (millisecond, 4) velocity and grip, 100 ms ahead.

        Each is scaled to be about 1 in a typical reach.
        """
        time_ms = np.arange(start_ms, start_ms + n_ms) + _LEAD_MS
        intent = np.zeros((n_ms, 4), np.float32)
        if not self.restrained:
            intent[:, :3] = self._trace(time_ms, 1)[:, :3] / _TYPICAL_MM_PER_MS
            intent[:, 3] = (self._base[3] + self._trace(time_ms, 0)[:, 3]) / self._grip_n
        return intent

    def sense(self, time_ms: Int64s) -> tuple[Float32s, Float32s]:
        """The handle's (x, y, z, grip) and the accelerometer's (x, y, z) at these times."""
        self._now_ms = int(time_ms[-1])
        self._fidget_if_due()
        sensed = self._sensor_rng.standard_normal((len(time_ms), 7)) * _SENSOR_NOISE
        sensed[:, :4] += self._base
        sensed[:, 4:] += _GRAVITY_G
        if self._submovements:
            sensed[:, :4] += self._trace(time_ms, 0)
            sensed[:, 4:] += self._trace(time_ms, 2)[:, :3] * _G_PER_MM_PER_MS2
        while self._submovements and self._submovements[0].stop_ms < self._now_ms:
            self._base += self._submovements.pop(0).change
        return sensed[:, :4].astype(np.float32), sensed[:, 4:].astype(np.float32)

    def _act(self, phase: Phase, react_ms: float) -> None:
        """Start the submovement that this phase calls for, or in a lapse the wrong one."""
        rng, task = self._rng, self._task
        aim_mm = rng.normal(0, task.radius_mm / 6, 3)
        if phase.direction is not None:
            aim_mm += along(phase.direction, task.distance_mm)
        match phase.name, self._lapse:
            case "origin", _:
                self._lapse = str(rng.choice(_LAPSES)) if rng.random() < self._lapse_rate else ""
                self._move_to(react_ms, aim_mm, self._grip_n, duration_ms=300)
            case "hold", "let_go":
                self._move_to(react_ms, aim_mm, grip_n=0, duration_ms=200)
            case ("target", "early") | ("go", "" | "drift"):
                self._move_to(react_ms, aim_mm, self._grip_n, rng.uniform(400, 600))
            case "go", "short":
                self._move_to(react_ms, aim_mm / 2, self._grip_n, duration_ms=600)
            case "target_hold", "drift":
                self._move_to(react_ms, aim_mm / 3, self._grip_n, duration_ms=500)

    def _move_to(
        self, start_ms: float, to_mm: ArrayLike, grip_n: float, duration_ms: float
    ) -> None:
        heading_for = sum((each.change for each in self._submovements), self._base)
        if (change := np.append(to_mm, grip_n) - heading_for).round(6).any():
            self._submovements.append(_Submovement(start_ms, duration_ms, change))

    def _fidget_if_due(self) -> None:
        """A restrained hand still twitches now and then, whatever is on the screen."""
        if self._fidget_ms < self._now_ms:
            start_ms = self._now_ms + _LEAD_MS
            self._fidget_ms = start_ms + self._rng.exponential(_FIDGET_EVERY_MS)
            if self.restrained:
                twitch = np.append(self._rng.normal(0, 2, 3), 0)
                self._submovements += (
                    _Submovement(start_ms, 150, twitch),
                    _Submovement(start_ms + 150, 250, -twitch),
                )

    def _trace(self, time_ms: Int64s, derivative: int) -> Float64s:
        """(time, 4) sum of the submovements under way, or its first or second derivative per ms."""
        total = np.zeros((len(time_ms), 4))
        for start_ms, duration_ms, change in self._submovements:
            x = np.minimum(np.maximum((time_ms - start_ms) / duration_ms, 0), 1)
            if derivative == 0:
                shape = x**3 * (10 - 15 * x + 6 * x * x)
            elif derivative == 1:
                shape = 30 * (x - x * x) ** 2 / duration_ms
            else:
                shape = 60 * (x - x * x) * (1 - 2 * x) / duration_ms**2
            total += shape[:, None] * change
        return total
