"""`--publish lsl://NAME`: the task's markers and its cursor, for LabRecorder."""

import pylsl

from bmiloop.clock import NS_PER_S
from bmiloop.messages import BlockStart, Cue, Decision, Tick
from bmiloop.protocol.section import Section
from bmiloop.rig.publisher import Publisher
from bmiloop.rig.source import Setup

from ..markers import format_marker
from .streams import linger, open_outlet, parse_stream_address

MARKERS_SUFFIX = "-markers"
_CURSOR = {
    "cursor": "normalized",
    "rate_hz": "Hz",
    "threshold_hz": "Hz",
    "count": "spikes",
    "time_s": "seconds",
}
_JOIN_S = 2.0  # a receiver that is already looking for the stream finds it within this


class LslPublisher(Publisher):
    def __init__(self, setup: Setup) -> None:
        name, _ = parse_stream_address(setup.address, Section)
        rate_hz = NS_PER_S / setup.protocol.step_ns
        self._markers = open_outlet(name + MARKERS_SUFFIX, "Markers", {"marker": ""}, "string")
        self._cursor = open_outlet(f"{name}-cursor", "Control", _CURSOR, "double64", rate_hz)
        self._unheard_block: tuple[list[str], float] | None = None
        self._markers.wait_for_consumers(_JOIN_S)

    def publish(self, decision: Decision) -> None:
        heard = self._markers.have_consumers()
        if isinstance(decision, BlockStart):
            # Kept for the first receiver, to whom later markers mean little without it.
            self._unheard_block = [format_marker(decision)], pylsl.local_clock()
        if heard and self._unheard_block:
            self._markers.push_sample(*self._unheard_block)
            self._unheard_block = None
        if isinstance(decision, Tick):
            values = [decision.cursor, decision.rate_hz, decision.threshold_hz, decision.count]
            self._cursor.push_sample([*values, decision.time_ns / NS_PER_S])
        elif isinstance(decision, Cue) and not isinstance(decision, BlockStart):
            self._markers.push_sample([format_marker(decision)])

    def close(self) -> None:
        linger(self._markers, self._cursor)
        del self._markers, self._cursor  # pylsl ends a stream with its last reference
