"""The emulator's streams: what an acquisition system would send of a source."""

from collections.abc import Sequence

import numpy as np

from bmiloop.clock import NS_PER_S, round_up_to_step
from bmiloop.messages import CHANNELS, FromSource, Samples, Spikes
from bmiloop.units import Unit

from ..analog import SAMPLE_EVERY_NS
from ..channels import assign_channels
from .samples import OutletSpec, Timed


def _names(units: Sequence[Unit]) -> list[str]:
    return [Unit.on_channel(*place).name for place in assign_channels(units)]


class EventFeed:
    """Sends a sample for each spike: its channel, its unit and a sequence number."""

    def __init__(self, name: str, units: Sequence[Unit]) -> None:
        columns = dict.fromkeys(("channel", "unit", "sequence"), "")
        self.spec = OutletSpec(name, "Spikes", columns, "double64", units=_names(units))
        self._units = units
        self._places = np.empty((0, 2))
        self._sent = 0

    def take(self, messages: Sequence[FromSource]) -> list[Timed]:
        """Give the chunks to send for one batch of the source."""
        if len(self._places) != len(self._units):
            self._places = np.array(assign_channels(self._units))
        chunks = []
        for spikes in messages:
            if isinstance(spikes, Spikes) and len(spikes.unit):
                order = np.argsort(spikes.time_ns, kind="stable")
                sequence = self._sent + np.arange(len(order))
                self._sent += len(order)
                values = np.column_stack([self._places[spikes.unit[order]], sequence])
                chunks.append(Timed(values, spikes.time_ns[order]))
        return chunks


class CountFeed:
    """Has a column for each unit that is known at the start, and stamps each bin at its end."""

    def __init__(self, name: str, units: Sequence[Unit], bin_ns: int, start_ns: int) -> None:
        columns = dict.fromkeys(_names(units), "spikes")
        self.spec = OutletSpec(name, "SpikeCounts", columns, "int32", NS_PER_S / bin_ns)
        self._width = len(columns)
        self._bin_ns = bin_ns
        self._next_bin = round_up_to_step(start_ns, bin_ns) // bin_ns
        self._bins, self._unit = np.empty(0, np.int64), np.empty(0, np.int32)

    def take(self, messages: Sequence[FromSource]) -> list[Timed]:
        """Give the bins that this batch of the source completes."""
        chunks = []
        for spikes in messages:
            if not isinstance(spikes, Spikes):
                continue
            bins = np.r_[self._bins, spikes.time_ns // self._bin_ns]
            unit = np.r_[self._unit, spikes.unit]
            first = self._next_bin
            stop = max(first, spikes.watermark_ns // self._bin_ns)
            due = (bins >= first) & (bins < stop) & (unit < self._width)
            counts = np.zeros((stop - first, self._width), np.int32)
            np.add.at(counts, (bins[due] - first, unit[due]), 1)
            later = bins >= stop
            self._bins, self._unit = bins[later], unit[later]
            self._next_bin = stop
            if len(counts):
                chunks.append(Timed(counts, (np.arange(first, stop) + 1) * self._bin_ns))
        return chunks


class ArmFeed:
    """Sends the hand and the accelerometer as one stream, at the times of the first of them."""

    def __init__(self, name: str, signals: Sequence[str]) -> None:
        columns = {key: key.rpartition("_")[2] for signal in signals for key in CHANNELS[signal]}
        self.spec = OutletSpec(name, "MoCap", columns, "float32", NS_PER_S / SAMPLE_EVERY_NS)
        self._latest = {signal: np.zeros(len(CHANNELS[signal]), np.float32) for signal in signals}

    def take(self, messages: Sequence[FromSource]) -> list[Timed]:
        """Give the chunks to send for one batch of the source."""
        given = {samples.signal: samples for samples in messages if isinstance(samples, Samples)}
        leader = given.get(next(iter(self._latest)))
        time_ns = leader.time_ns if leader else np.empty(0, np.int64)
        columns = []
        for signal, latest in self._latest.items():
            rows, index = latest[np.newaxis], np.zeros(len(time_ns), np.intp)
            if samples := given.get(signal):
                rows = np.vstack([rows, samples.data.reshape(-1, len(latest))])
                index = np.searchsorted(samples.time_ns, time_ns, side="right")
            self._latest[signal] = rows[-1]
            columns.append(rows[index])
        return [Timed(np.hstack(columns), time_ns)] if leader else []
