"""Finds where a NEV recording was paused. The clock runs on through a pause."""

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.clock import NS_PER_S
from bmiloop.readers.nev.packets import RECORDING_EVENT, Packets
from bmiloop.readers.recording import Break

_START, _STOP, _PAUSE, _RESUME = range(4)  # the reasons that a recording event gives

# Before version 3.0 nothing marks a pause. A silence counts as one if it lasts this long, and at
# the file's mean rate would have held this many packets.
_MIN_SILENCE_NS = NS_PER_S
_MIN_PACKETS_MISSED = 200


class PauseFinder:
    """Is shown all of a file's packets in turn, and then gives its pauses."""

    def __init__(self) -> None:
        self._events: list[tuple[int, int]] = []  # time and reason
        self._silences: list[tuple[int, int]] = []
        self._first_ns = 0
        self._newest_ns = 0
        self._packet_count = 0

    def add(self, packets: Packets, time_ns: Int64s) -> None:
        """Note the recording events and the long silences among these packets."""
        for row in np.flatnonzero(packets.id == RECORDING_EVENT):
            self._events.append((int(time_ns[row]), int(packets.code[row])))

        if not self._packet_count:
            self._first_ns = self._newest_ns = int(time_ns[0])
        newest_ns = np.maximum.accumulate(np.concatenate([[self._newest_ns], time_ns]))
        for row in np.flatnonzero(np.diff(newest_ns) >= _MIN_SILENCE_NS):
            self._silences.append((int(newest_ns[row]) + 1, int(newest_ns[row + 1])))
        self._newest_ns = int(newest_ns[-1])
        self._packet_count += len(time_ns)

    def pauses(self) -> list[Break]:
        """Those that recording events mark or, in a file without any, those that silences show."""
        return self._marked() if self._events else self._inferred()

    def _marked(self) -> list[Break]:
        pauses = []
        paused_ns = None
        for time_ns, reason in self._events:
            if reason in (_STOP, _PAUSE) and paused_ns is None:
                paused_ns = time_ns
            elif reason in (_START, _RESUME) and paused_ns is not None:
                pauses.append(Break(paused_ns, time_ns, "recording paused"))
                paused_ns = None
        return [pause for pause in pauses if pause.start_ns < pause.stop_ns]

    def _inferred(self) -> list[Break]:
        span_ns = self._newest_ns - self._first_ns
        return [
            Break(start_ns, stop_ns, "no packets on any channel; recording probably paused")
            for start_ns, stop_ns in self._silences
            if (stop_ns - start_ns) * self._packet_count >= _MIN_PACKETS_MISSED * span_ns
        ]
