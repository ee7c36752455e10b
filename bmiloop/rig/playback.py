"""A recording as a source."""

from collections import deque
from collections.abc import Iterator, Mapping

import numpy as np
from msgspec.structs import replace
from typing_extensions import override

from bmiloop.arrays import Int64s
from bmiloop.messages import End, FromSource, Gap, Health, Samples, Spikes, Waveforms
from bmiloop.readers.recording import Recording
from bmiloop.readers.spans import union
from bmiloop.rig.source import Setup, Source
from bmiloop.session.contents import Signal


class Playback(Source):
    """Gives a recording's spikes, waveforms, gaps and signals, `slice_ns` of them at each read."""

    def __init__(
        self,
        setup: Setup,
        recording: Recording,
        slice_ns: int,
        signals: Mapping[str, Signal] = {},
    ) -> None:
        super().__init__(setup)
        self.units = list(recording.units)
        self._recording = recording
        self._slice_ns = slice_ns
        self._signals = signals
        self._gaps = deque(sorted(_gaps(setup.name, recording), key=lambda gap: gap.start_ns))
        self._chunks = recording.chunks()
        self._waveforms = recording.waveforms() if recording.waveforms else iter(())
        self._held: list[Waveforms] = []
        self._time_ns, self._unit = np.empty(0, np.int64), np.empty(0, np.int32)
        self._start_ns = recording.start_ns
        self._watermark_ns: int | None = None

    @override
    def read(self) -> list[FromSource]:
        name, recording = self.setup.name, self._recording
        if self._watermark_ns is None:  # the first batch is empty, and only starts the clock
            start_ns = stop_ns = self._start_ns
        else:
            start_ns = self._watermark_ns
            stop_ns = min((start_ns // self._slice_ns + 1) * self._slice_ns, recording.stop_ns)
        self._watermark_ns = stop_ns

        messages: list[FromSource] = []
        if stop_ns == recording.start_ns and recording.warnings:
            messages.append(Health(f"{name} file", "alarm", " ".join(recording.warnings)))
        while self._gaps and self._gaps[0].start_ns <= stop_ns:
            messages.append(self._gaps.popleft())
        for signal, (time_ns, data) in self._signals.items():
            first, last = np.searchsorted(time_ns, (start_ns, stop_ns))
            if last > first:
                messages.append(Samples(name, signal, time_ns[first:last], data[first:last]))
        messages += self._waveforms_between(start_ns, stop_ns)
        messages.append(self._spikes_before(stop_ns))
        if stop_ns == recording.stop_ns:
            messages.append(End("The recording ended."))
        return messages

    @override
    def skip_to(self, time_ns: int) -> None:
        self._start_ns = min(max(time_ns, self._start_ns), self._recording.stop_ns)
        while (chunk := next(self._chunks, None)) is not None:
            first = np.searchsorted(chunk.time_ns, self._start_ns)
            self._time_ns, self._unit = chunk.time_ns[first:], chunk.unit[first:]
            if len(self._unit):
                return

    def _waveforms_between(self, start_ns: int, stop_ns: int) -> Iterator[Waveforms]:
        """Batches come in order of their first spike, so read until one begins after this span."""
        while not self._held or self._held[-1].time_ns[0] < stop_ns:
            if (batch := next(self._waveforms, None)) is None:
                break
            if (np.diff(batch.time_ns) < 0).any():
                batch = batch.select(np.argsort(batch.time_ns, kind="stable"))
            if batch.time_ns[-1] >= start_ns:  # or else it was skipped
                self._held.append(replace(batch, source=self.setup.name))
        held, self._held = self._held, []
        for batch in held:
            first, last = np.searchsorted(batch.time_ns, (start_ns, stop_ns))
            if last > first:
                yield batch.select(slice(first, last))
            if last < len(batch.unit):
                self._held.append(batch.select(slice(last, None)) if last else batch)

    def _spikes_before(self, stop_ns: int) -> Spikes:
        while not len(self._time_ns) or self._time_ns[-1] < stop_ns:
            if (chunk := next(self._chunks, None)) is None:
                break
            self._time_ns = np.concatenate([self._time_ns, chunk.time_ns])
            self._unit = np.concatenate([self._unit, chunk.unit])
        n = np.searchsorted(self._time_ns, stop_ns)
        spikes = Spikes(self.setup.name, stop_ns, self._time_ns[:n], self._unit[:n])
        self._time_ns, self._unit = self._time_ns[n:], self._unit[n:]
        return spikes


def _gaps(source: str, recording: Recording) -> Iterator[Gap]:
    """The recording's breaks, and each unit's own gaps as those of its electrode."""
    yield from (Gap(source, *each) for each in recording.breaks)
    by_electrode: dict[str, list[Int64s]] = {}
    for unit in recording.units:
        if unit.name in recording.unobserved:
            by_electrode.setdefault(unit.electrode, []).append(recording.unobserved[unit.name])
    for electrode, parts in by_electrode.items():
        for start_ns, stop_ns in union(*parts).tolist():
            yield Gap(source, start_ns, stop_ns, "not observed", electrode)
