"""What is on the subject's screen."""

from collections.abc import Mapping
from math import isfinite
from typing import NamedTuple

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.geometry import Point, along
from bmiloop.messages import HAND, Entry, Phase, Samples, Setting, Tick, Trial
from bmiloop.protocol import Protocol
from bmiloop.protocol.changes import with_logged
from bmiloop.protocol.tables import MovementSettings

# A won trial stays on the screen so long. Otherwise the cursor would vanish before it arrived.
_SUCCESS_SHOWN_NS = 400 * NS_PER_MS


class Picture(NamedTuple):
    """What is to be drawn at one moment. Places are in millimetres from the origin."""

    origin: bool = False
    target: Point | None = None
    cursor: Point | None = None
    grip: float | None = None  # as a share of the least grip that the task accepts
    corners: bool = False  # the red spheres, which say that the hand does not move the cursor
    patch: bool = False  # whether the photodiode's patch is lit


class _Glide(NamedTuple):
    """The cursor's move between two fractions of the way to the target."""

    start: float
    stop: float
    since_s: float  # on the host's clock


class Screen:
    """Follows a session's entries, and says what the subject should see."""

    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol
        self._changed: dict[str, str] = {}
        self._step_s = protocol.step_ns / NS_PER_S
        self._tick: Tick | None = None
        self._glide = _Glide(0.0, 0.0, 0.0)
        self._success: Trial | None = None
        self._hand: list[float] | None = None
        self._patch = False
        self.phase: Phase | None = None

    @property
    def task(self) -> MovementSettings:
        """The distances and limits that are now in force."""
        return self._protocol.movement

    def catch_up(self, changed: Mapping[str, str]) -> None:
        """Take the settings of a status. It may be older than those that came as entries."""
        self._change({**changed, **self._changed})

    def absorb(self, entry: Entry, now_s: float) -> None:
        """Take an entry that came at this time on the host's clock."""
        match entry:
            case Tick():
                self._tick = entry
                if entry.trial is not None:
                    self._glide = _Glide(self._fraction(now_s), entry.cursor, now_s)
            case Phase():
                self.phase = entry
                self._patch = not self._patch
                if entry.name == "go":
                    self._glide = _Glide(0.0, 0.0, now_s)
            case Setting():
                self._change(self._changed | {entry.key: entry.value})
            case Trial():
                self._success = entry if entry.outcome == "rewarded" else None
            case Samples() if entry.signal == HAND:
                latest = entry.data.ravel()[-4:].tolist()
                if all(map(isfinite, latest)):
                    self._hand = latest

    def picture(self, now_s: float) -> Picture:
        """What to draw at this time. Observation and BMI blocks look exactly alike."""
        block = self._protocol.find_block(self._tick.block) if self._tick else None
        if block is None or block.kind == "rest":
            return Picture(patch=self._patch)
        direction = self._direction()
        target = None if direction is None else along(direction, self.task.distance_mm)
        if block.kind != "movement":
            distance_mm = self._fraction(now_s) * self.task.distance_mm
            shown = self._protocol.gives_feedback(block.label)
            cursor = along(direction, distance_mm) if shown and direction is not None else None
            return Picture(target=target, cursor=cursor, corners=True, patch=self._patch)
        origin = self.phase is not None and self.phase.name in ("origin", "hold", "target")
        if self._hand is None:
            return Picture(origin, target, patch=self._patch)
        x, y, z, grip_n = self._hand
        grip = grip_n / self.task.min_grip_n if self.task.min_grip_n else None
        return Picture(origin, target, (x, y, z), grip, patch=self._patch)

    def _change(self, changed: dict[str, str]) -> None:
        self._changed = changed
        self._protocol = with_logged(self._protocol, changed)

    def _direction(self) -> int | None:
        between_trials = self.phase is not None and self.phase.name == "interval"
        if between_trials and self._success and self._tick:
            shown = self._tick.time_ns - self._success.stop_ns < _SUCCESS_SHOWN_NS
            return self._success.direction if shown else None
        return self.phase.direction if self.phase else None

    def _fraction(self, now_s: float) -> float:
        start, stop, since_s = self._glide
        return start + (stop - start) * min((now_s - since_s) / self._step_s, 1)
