"""The stimulation output: what sets it off, which trials are shams, and its own limits."""

from collections import deque

from bmiloop.clock import NS_PER_MS, to_ns
from bmiloop.engine.chance import Chance
from bmiloop.engine.gate import Gate
from bmiloop.messages import Decision, Phase, Refusal, Reward, Stimulation, Tick
from bmiloop.protocol import Protocol
from bmiloop.protocol.schema import Block


class Stimulator:
    def __init__(self, protocol: Protocol, seed: int, gate: Gate) -> None:
        self._settings = protocol.stimulation
        self._gate = gate
        self._chance = Chance(seed, "stimulation")
        self._pulse_ns = self._settings.pulse_ms * NS_PER_MS
        self._window_ns = to_ns(self._settings.duty_window_s)
        self._recent_ns: deque[int] = deque()
        self._rests_until_ns: int | None = None
        self._rate_hz: float | None = None
        self._trial = self._served = self._number = 0

    def react(self, decision: Decision, block: Block, now_ns: int) -> Stimulation | Refusal | None:
        """At most once in a trial. A sham passes the same limits, so that it is a fair control."""
        if not (self._is_trigger(decision) and block.stimulation and self._served < self._trial):
            return None
        self._served = self._trial
        if reason := self._reason_to_refuse(now_ns):
            return Refusal(now_ns, block.label, "stimulation", reason)
        self._recent_ns.append(now_ns)
        self._number += 1
        sham = self._chance.fraction() >= self._settings.probability
        return Stimulation(now_ns, self._number, self._trial, self._settings.pulse_ms, sham)

    def rest_from(self, time_ns: int) -> None:
        """After a restart its recent pulses are not known, so it waits out a whole window."""
        self._rests_until_ns = time_ns + self._window_ns + self._pulse_ns

    def _is_trigger(self, decision: Decision) -> bool:
        on, level_hz = self._settings.on, self._settings.crossing_hz
        match decision:
            case Phase() if decision.name != "interval":
                self._trial = decision.trial
                shown = decision.direction is not None
                return on in ("start", decision.name) or (on == "target" and shown)
            case Reward():
                return on == "reward" and decision.cause not in ("manual", "free")
            case Tick() if on == "crossing" and level_hz is not None:
                # Coming out of a gap or a veto is no crossing.
                seen = not decision.veto and self._gate.window_is_whole(decision.time_ns)
                before_hz, self._rate_hz = self._rate_hz, decision.rate_hz if seen else None
                crossed = before_hz is not None and before_hz < level_hz <= decision.rate_hz
                return crossed and decision.trial is not None and not decision.veto
        return False

    def _reason_to_refuse(self, time_ns: int) -> str | None:
        recent_ns, pulse_ns = self._recent_ns, self._pulse_ns
        if recent_ns and time_ns <= recent_ns[-1] + pulse_ns:
            return "too soon"
        opens_ns = time_ns + pulse_ns - self._window_ns  # the window that ends with this pulse
        while recent_ns and recent_ns[0] + pulse_ns <= opens_ns:
            recent_ns.popleft()
        on_ns = pulse_ns + sum(min(start + pulse_ns - opens_ns, pulse_ns) for start in recent_ns)
        resting = self._rests_until_ns is not None and time_ns < self._rests_until_ns
        if resting or on_ns > self._settings.max_duty * self._window_ns:
            return "duty cycle"
        return self._gate.fault or self._gate.doubt(time_ns, self._settings.on == "crossing")
