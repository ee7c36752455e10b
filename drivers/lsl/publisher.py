"""`--publish lsl://NAME`: the task's markers and its cursor, for LabRecorder."""

import pylsl
from typing_extensions import override

from bmiloop.clock import NS_PER_S
from bmiloop.messages import BlockStart, Decision, Tick, is_cue
from bmiloop.protocol.section import Section
from bmiloop.rig.publisher import Publisher
from bmiloop.rig.source import Setup

from ..markers import format_marker
from .options import parse_stream_address
from .samples import OutletSpec
from .streams import linger, open_outlet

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
    """Makes two streams: NAME-markers for the cues, and NAME-cursor for the ticks."""

    def __init__(self, setup: Setup) -> None:
        name, _ = parse_stream_address(setup.address, Section)
        rate_hz = NS_PER_S / setup.protocol.step_ns
        markers = OutletSpec(name + MARKERS_SUFFIX, "Markers", {"marker": ""}, "string")
        cursor = OutletSpec(f"{name}-cursor", "Control", _CURSOR, "double64", rate_hz)
        self._markers = open_outlet(markers)
        self._cursor = open_outlet(cursor)
        self._unheard_block: tuple[list[str], float] | None = None
        self._markers.wait_for_consumers(_JOIN_S)

    @override
    def publish(self, decision: Decision) -> None:
        heard = self._markers.have_consumers()
        if isinstance(decision, BlockStart):
            # Kept until a receiver has joined, which needs it to make sense of later markers.
            self._unheard_block = [format_marker(decision)], pylsl.local_clock()
        if heard and self._unheard_block:
            self._markers.push_sample(*self._unheard_block)
            self._unheard_block = None
        if isinstance(decision, Tick):
            values = [decision.cursor, decision.rate_hz, decision.threshold_hz, decision.count]
            self._cursor.push_sample([*values, decision.time_ns / NS_PER_S])
        elif is_cue(decision) and not isinstance(decision, BlockStart):
            self._markers.push_sample([format_marker(decision)])

    @override
    def close(self) -> None:
        linger(self._markers, self._cursor)
        del self._markers, self._cursor  # pylsl ends a stream with its last reference
