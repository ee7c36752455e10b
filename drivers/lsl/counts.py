"""Regular streams with one sample for each bin, and one column for each unit."""

import numpy as np
from typing_extensions import override

from bmiloop.arrays import Int64s
from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.errors import InputError
from bmiloop.protocol import Protocol
from bmiloop.units import Unit

from .events import UNIT_NAME
from .faults import Fault, Incident
from .options import SourceOptions
from .reader import Reader, Reading, is_whole, spanning
from .samples import Chunk, Layout, Timed, floor_ns

_SLACK_BINS = 0.7  # less than one, so that a single missing bin shows
_PHASE_MEMORY_BINS = 16  # the stamps' usual offset is averaged over about so many
_SHORTEST_INTERVAL_NS = NS_PER_MS // 2  # between the spikes of one electrode
_RATES = {"hz", "spikes/s", "1/s"}


class CountReader(Reader):
    """Lays the bins end to end, on whole multiples of their width.

    Stamps jitter, so they do not place a bin. They only show when one is missing or out of step.
    """

    def __init__(
        self, address: str, options: SourceOptions, layout: Layout, protocol: Protocol
    ) -> None:
        self.bin_ns = max(round(NS_PER_S / layout.rate_hz), 1)
        bins = f"bins of {self.bin_ns / NS_PER_MS:g} ms"
        super().__init__(f"counts in {bins}, stamped at their {options.stamp}")
        if protocol.step_ns % self.bin_ns or protocol.window_ns % self.bin_ns:
            raise InputError(
                f"{address} has {bins}, which do not divide both step_ms ({protocol.step_ms}) and "
                f"window_ms ({protocol.window_ms}). Change those, or the sender's bin."
            )
        if _RATES & {measure.lower() for measure in layout.measures}:
            raise InputError(f"{address} holds rates, by its own account. Send counts instead.")
        names = list(layout.labels)
        if len(set(names)) < len(names) or not all(map(UNIT_NAME.fullmatch, names)):
            names = [f"ch{column + 1}#0" for column in range(len(names))]
        self.units += map(Unit.named, names)
        self._address = address
        self._stamp_to_end_ns = self.bin_ns if options.stamp == "start" else 0
        self._slack_ns = max(_SLACK_BINS * self.bin_ns, options.jitter_ms * NS_PER_MS)
        self._most = self.bin_ns // _SHORTEST_INTERVAL_NS + 2
        self._phase_ns = 0  # how far stamps usually are from the bins' edges

    @override
    def times_ns(self, chunk: Chunk) -> Int64s:
        return floor_ns(chunk.stamps_s) + self._stamp_to_end_ns

    @override
    def check(self, chunk: Chunk) -> None:
        rows, columns = np.nonzero(~is_whole(chunk.values.astype(np.float64), self._most))
        if len(rows):
            raise InputError(
                f"{self._address} does not hold spike counts: column {columns[0] + 1} has "
                f"{chunk.values[rows[0], columns[0]]:g}, and a count is a whole number from 0 to "
                f"{self._most}. Choose a stream of counts, or give this one to --hand."
            )

    @override
    def read(self, timed: Timed) -> Reading:
        incidents: list[Incident] = []
        end_ns = np.array([self._place(stamp_ns, incidents) for stamp_ns in timed.time_ns.tolist()])
        valid = is_whole(timed.values.astype(np.float64), self._most)
        incidents += spanning(Fault.VALUES, end_ns[~valid.all(axis=1)] - 1, self.bin_ns - 1)
        rows, columns = np.nonzero(valid & (timed.values != 0))
        counts = timed.values[rows, columns].astype(np.int64)
        start_ns = np.repeat(end_ns[rows] - self.bin_ns, counts)
        return Reading(incidents, start_ns, np.repeat(columns, counts).astype(np.int32))

    def _place(self, stamp_ns: int, incidents: list[Incident]) -> int:
        """Where the bin with this stamp ends."""
        bin_ns, until_ns = self.bin_ns, self.binned_until_ns
        if until_ns is None:
            until_ns = (stamp_ns + bin_ns // 2) // bin_ns * bin_ns - bin_ns
            self._phase_ns = stamp_ns - until_ns - bin_ns
        end_ns = until_ns + bin_ns
        error_ns = stamp_ns - end_ns - self._phase_ns
        if abs(error_ns) <= self._slack_ns:
            phase_ns = self._phase_ns + error_ns // _PHASE_MEMORY_BINS
        else:
            end_ns += round(error_ns / bin_ns) * bin_ns
            phase_ns = stamp_ns - end_ns
            start_ns = min(until_ns, end_ns - bin_ns)
            incidents.append(Incident(Fault.BINS, start_ns, max(until_ns, end_ns - bin_ns)))
        # Without this bound, the bins of a drifting sender would wander away from its clock.
        # With it, they slip by one bin now and then, with a gap.
        self._phase_ns = max(-bin_ns // 2, min(phase_ns, bin_ns // 2))
        self.binned_until_ns = max(until_ns, end_ns)
        return end_ns
