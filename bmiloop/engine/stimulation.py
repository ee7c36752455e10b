"""The stimulation output: what sets it off, which trials are shams, and its own limits."""

from collections import deque

from bmiloop.clock import NS_PER_MS, to_ns
from bmiloop.engine.chance import Chance
from bmiloop.engine.gate import Gate
from bmiloop.messages import Decision, Phase, Refusal, Reward, Stimulation, Tick
from bmiloop.protocol import Protocol
from bmiloop.protocol.schema import Block


class Stimulator:
    """Watches the engine's decisions, and answers the protocol's trigger with a pulse or a sham."""

    def __init__(self, protocol: Protocol, seed: int, gate: Gate) -> None:
        self._settings = protocol.stimulation
        self._gate = gate
        self._chance = Chance(seed, "stimulation")
        self._pulse_ns = self._settings.pulse_ms * NS_PER_MS
        self._window_ns = to_ns(self._settings.duty_window_s)
        self._onsets_ns: deque[int] = deque()  # of the pulses that still count for the duty cycle
        self._rests_until_ns: int | None = None
        self._previous_rate_hz: float | None = None
        self._trial = self._last_triggered_trial = self._number = 0

    def react(
        self, decision: Decision, block: Block, now_ns: int, whole: bool
    ) -> Stimulation | Refusal | None:
        """Answer a decision, at most once in a trial. `whole` is that of the latest window.

        A sham passes the same limits as a real pulse, so that it is a fair control.
        """
        triggered = self._is_trigger(decision, whole)
        if not (triggered and block.stimulation and self._last_triggered_trial < self._trial):
            return None
        self._last_triggered_trial = self._trial
        # Only a crossing rests on spikes, so only a crossing needs a whole window.
        doubt = self._gate.doubt(now_ns, whole or self._settings.on != "crossing")
        if reason := self._limit_in_the_way(now_ns) or self._gate.fault or doubt:
            return Refusal(now_ns, block.label, "stimulation", reason)
        self._onsets_ns.append(now_ns)
        self._number += 1
        sham = self._chance.fraction() >= self._settings.probability
        return Stimulation(now_ns, self._number, self._trial, self._settings.pulse_ms, sham)

    def is_on(self, time_ns: int) -> bool:
        """Whether the last pulse, or sham, is still going on."""
        return bool(self._onsets_ns) and time_ns <= self._onsets_ns[-1] + self._pulse_ns

    def rest_from(self, time_ns: int) -> None:
        """Wait out a whole duty window, since recent pulses are not known after a restart."""
        self._rests_until_ns = time_ns + self._window_ns + self._pulse_ns

    def _is_trigger(self, decision: Decision, whole: bool) -> bool:
        on = self._settings.on
        match decision:
            case Phase() if decision.name != "interval":
                self._trial = decision.trial
                target_is_shown = decision.direction is not None
                return on in ("start", decision.name) or (on == "target" and target_is_shown)
            case Reward():
                return on == "reward" and decision.cause not in ("manual", "free")
            case Tick() if on == "crossing":
                return self._is_crossing(decision, whole)
        return False

    def _is_crossing(self, tick: Tick, whole: bool) -> bool:
        previous_hz, level_hz = self._previous_rate_hz, self._settings.crossing_hz
        # Forget the rate in a gap or a veto, so that coming out of one is no crossing.
        self._previous_rate_hz = tick.rate_hz if whole and not tick.veto else None
        if previous_hz is None or level_hz is None or tick.veto or tick.trial is None:
            return False
        return previous_hz < level_hz <= tick.rate_hz

    def _limit_in_the_way(self, time_ns: int) -> str | None:
        onsets_ns, pulse_ns = self._onsets_ns, self._pulse_ns
        if self.is_on(time_ns):
            return "too soon"
        opens_ns = time_ns + pulse_ns - self._window_ns  # the window that ends with this pulse
        while onsets_ns and onsets_ns[0] + pulse_ns <= opens_ns:
            onsets_ns.popleft()
        on_ns = pulse_ns + sum(min(onset + pulse_ns - opens_ns, pulse_ns) for onset in onsets_ns)
        resting = self._rests_until_ns is not None and time_ns < self._rests_until_ns
        if resting or on_ns > self._settings.max_duty * self._window_ns:
            return "duty cycle"
        return None
