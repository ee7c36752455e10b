"""The health of the other processes, as the engine's process sees it."""

from collections.abc import Iterator
from time import monotonic, monotonic_ns

from bmiloop.clock import NS_PER_S
from bmiloop.graph.intake import Intake
from bmiloop.graph.outbox import Outbox
from bmiloop.graph.wire import RECORDER, Stored
from bmiloop.messages import Health
from bmiloop.protocol import Protocol
from bmiloop.rig.wiring import Wiring

_RECORDER_LIMIT_S = 1.0
_SILENCE_LIMIT_NS = NS_PER_S
_VIEWER_LIMIT_S = 2.0
_LEAST_REWARD_LIMIT_MS = 300
_MARGIN_MS = 50


def unlogged_limit_ms(protocol: Protocol) -> int:
    """How long a reward may be off the disk before the gate closes: less than one interval."""
    return max(protocol.reward.min_interval_ms - _MARGIN_MS, _LEAST_REWARD_LIMIT_MS)


def most_unlogged_rewards(protocol: Protocol) -> int:
    """One, unless rewards may follow each other faster than the recorder commits."""
    interval_ms = max(protocol.reward.min_interval_ms, protocol.reward.pulse_ms)
    return -(-(unlogged_limit_ms(protocol) + _MARGIN_MS) // interval_ms)


class Watch:
    def __init__(self, wiring: Wiring, intake: Intake, outbox: Outbox, protocol: Protocol) -> None:
        self._sources = list(wiring.sources)
        self._links = {name: output.link for name, output in wiring.outputs.items() if output.link}
        self._intake = intake
        self._outbox = outbox
        self._reward_limit_s = unlogged_limit_ms(protocol) / 1000
        self.stored: Stored | None = None
        self.heard_s: dict[str, float] = {}

    def check(self) -> Iterator[Health]:
        yield self._check_recorder()
        for source in self._sources:
            silent = self._intake.silence_ns(source, monotonic_ns()) > _SILENCE_LIMIT_NS
            text = f"The {source} sends no data. Check that it is running, and its cable."
            yield Health(f"{source} silence", "alarm" if silent else "ok", text * silent)
        for output, link in self._links.items():
            absent, text = self._intake.life(link) is None, f"The {output} output is not connected."
            yield Health(f"{output} output", "fault" if absent else "ok", text * absent)
        for viewer in self.heard_s.keys() - {RECORDER, *self._sources}:
            lost = monotonic() - self.heard_s[viewer] > _VIEWER_LIMIT_S
            yield Health(viewer, "alarm" if lost else "ok", f"The {viewer} has stopped." * lost)

    def _check_recorder(self) -> Health:
        stored, outbox, now_s = self.stored, self._outbox, monotonic()
        if stored and stored.error:
            return Health(RECORDER, "fault", f"Cannot write the session: {stored.error}.")
        slow = outbox.waited_s(now_s) > _RECORDER_LIMIT_S or outbox.overflowing
        if not stored or slow or outbox.reward_waited_s(now_s) > self._reward_limit_s:
            return Health(RECORDER, "fault", "The recorder is not keeping up.")
        return Health(RECORDER, "alarm" if stored.warning else "ok", stored.warning)
