"""Filter, detect and sort a stored baseline, a chunk at a time, with the kernels that run live."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from bmiloop.arrays import Float32s, Int32s, Int64s
from bmiloop.clock import NS_PER_S
from bmiloop.detection.box import box
from bmiloop.detection.crossings import Detector, Kernel, detect, make_detector
from bmiloop.detection.filtering import start_filter
from bmiloop.detection.matching import make_matcher, match
from bmiloop.detection.noise import measure_noise
from bmiloop.detection.spans import Spans
from bmiloop.detection.templates import Templates
from bmiloop.detection.voltage import Probe, Voltage, read_only
from bmiloop.protocol.voltage import DetectSettings

_CHUNK = 2048  # samples
_NOISE_STRETCHES = 12


class StoredVoltage(Protocol):
    """Voltage that can be read again, such as a file's. Rows count from its beginning."""

    @property
    def probe(self) -> Probe: ...

    def chunks(self, n_samples: int, start: int, stop: int) -> Iterable[Voltage]:
        """The rows from `start` up to `stop`, at most `n_samples` at a time."""

    def time_ns(self, row: int) -> int:
        """When this row was sampled."""


class Trains(NamedTuple):
    """Spikes in order of time."""

    time_ns: Int64s
    unit: Int32s

    def of(self, unit: int) -> Int64s:
        """One unit's times."""
        time_ns: Int64s = self.time_ns[self.unit == unit]
        return time_ns


class Matches(NamedTuple):
    """The spikes that templates were given, each with how well it fitted."""

    trains: Trains
    amplitude: Float32s
    misfit: Float32s


class Noise(NamedTuple):
    """Each channel's standard deviation after the filter."""

    robust_uv: Float32s
    with_spikes_uv: Float32s


@dataclass(frozen=True)
class Baseline:
    """The samples from `start` to `stop` of a recording, counted from its beginning."""

    recording: StoredVoltage
    settings: DetectSettings
    start: int
    stop: int
    on_samples: Callable[[int], None] = lambda n_samples: None  # told of each chunk, for progress

    @property
    def probe(self) -> Probe:
        return self.recording.probe

    @property
    def spans(self) -> Spans:
        return Spans.at(self.probe.rate_hz, self.settings)

    @property
    def duration_s(self) -> float:
        return (self.stop - self.start) / self.probe.rate_hz

    def part(self, first_share: float, last_share: float) -> Self:
        """The part between these shares of its length."""
        first, last = (round(s * (self.stop - self.start)) for s in (first_share, last_share))
        return replace(self, start=self.start + first, stop=self.start + last)

    def last(self, seconds: float) -> Self:
        """Its last `seconds`, or all of it if it is no longer than that."""
        return replace(self, start=max(self.stop - round(seconds * self.probe.rate_hz), self.start))

    def chunks(self) -> Iterable[Voltage]:
        """Its voltage, as it was recorded."""
        return self.recording.chunks(_CHUNK, self.start, self.stop)

    def measure_noise(self) -> Noise | None:
        """From short stretches all through it. None if there is no signal."""
        length = self.spans.settle + _CHUNK
        starts = np.linspace(self.start, max(self.stop - length, self.start), _NOISE_STRETCHES)
        parts = (replace(self, start=s, stop=min(s + length, self.stop)) for s in map(int, starts))
        stretches = [uv[rows] for part in parts for uv, _, rows in part._filter(None, 0)]
        sizes_uv = np.abs(np.concatenate(stretches).T) if stretches else np.empty((1, 0), "f")
        if (robust_uv := measure_noise(sizes_uv)) is None:
            return None
        robust_uv = np.maximum(robust_uv, self.probe.least_noise_uv)
        return Noise(robust_uv, np.maximum(np.sqrt((sizes_uv**2).mean(axis=1)), robust_uv))

    def cut(self, time_ns: Int64s, reach: int, noise: Noise) -> Iterator[tuple[int, Float32s]]:
        """The filtered (sample, channel) within `reach` of each of these times, with its index.

        The times are in order. Those at an edge, a gap or an artefact are passed over.
        """
        half_ns = self.probe.time_ns(1) // 2
        for filtered_uv, row_ns, rows in self._filter(noise.robust_uv, reach):
            edges_ns = row_ns[rows.start] - half_ns, row_ns[rows.stop - 1] + half_ns
            first, last = np.searchsorted(time_ns, edges_ns)
            centres = np.searchsorted(row_ns, time_ns[first:last] - half_ns)
            for index, centre in enumerate(centres.clip(rows.start, rows.stop - 1).tolist(), first):
                yield index, filtered_uv[centre - reach : centre + reach + 1]

    def find_crossings(self, noise: Noise) -> Trains:
        """Each channel's threshold crossings, with the channel as their unit."""
        detector = self._make_detector(noise.robust_uv)
        found, channel_of = detector.found, np.flatnonzero(self.probe.in_use).astype(np.int32)
        parts = [
            (ring_ns[found.sample[:n] % len(ring_ns)], channel_of[found.unit[:n]])
            for _, n, ring_ns in self._run(detect, box(detector), detector)
        ]
        return Trains(*_join_in_order(parts, np.int64, np.int32))

    def sort(self, templates: Templates) -> Matches:
        """Match it as a live session would. Units are numbered as the templates are."""
        detector = self._make_detector(templates.noise_uv, len(templates.units))
        found, matcher, parts = detector.found, make_matcher(detector, templates), []
        for _, n, ring_ns in self._run(match, box(matcher), detector):
            kept = np.flatnonzero(found.unit[:n] >= matcher.first_unit)
            time_ns, unit = ring_ns[found.sample[kept] % len(ring_ns)], found.unit[kept]
            parts.append((time_ns, unit - matcher.first_unit, *matcher.fits[kept].T))
        time_ns, unit, *fits = _join_in_order(parts, np.int64, np.int32, np.float32, np.float32)
        return Matches(Trains(time_ns, unit), *fits)

    def _filter(
        self, noise_uv: Float32s | None, reach: int
    ) -> Iterator[tuple[Float32s, Int64s, slice]]:
        """Filtered pieces with their times, and their rows that have `reach` on either side."""
        detector = self._make_detector(noise_uv)
        ring, n_channels, done = detector.filter.ring, len(self.probe.electrodes), 0
        for now, _, ring_ns in self._run(detect, box(detector), detector):
            first = max(done, int(detector.faults.blank_until[0]) + reach)
            done = now - reach
            if first < done:
                rows = np.arange(first - reach, now) % len(ring)
                yield ring[rows, :n_channels], ring_ns[rows], slice(reach, reach + done - first)

    def _make_detector(self, noise_uv: Float32s | None, n_templates: int = 0) -> Detector:
        spans = self.spans._replace(ring=2 * _CHUNK)
        detector = make_detector(self.probe, self.settings, spans, n_templates)
        if noise_uv is not None:
            detector.threshold_uv[: len(noise_uv)] = -self.settings.threshold_sd * noise_uv
        return detector

    def _run(
        self,
        kernel: Kernel,
        boxed: Any,
        detector: Detector,
    ) -> Iterator[tuple[int, int, Int64s]]:
        """At each return of the kernel: its counts of samples and spikes and the ring's times."""
        now, expected, ring_ns = 0, None, np.zeros(detector.spans.ring, np.int64)
        for voltage in self.chunks():
            counts = read_only(voltage.counts)
            if (voltage.first_sample, voltage.offset_ns) != expected:
                start_filter(detector.filter, counts[0])
                detector.faults.blank_until[0] = now + detector.spans.settle
            expected = voltage.first_sample + len(counts), voltage.offset_ns
            ring_ns[np.arange(now, now + len(counts)) % len(ring_ns)] = self._times_of(voltage)
            self.on_samples(len(counts))
            while len(counts):
                n_taken, n_found, _ = kernel(boxed, counts, now)
                now, counts = now + n_taken, counts[n_taken:]
                yield now, n_found, ring_ns
                detector.found.n[0] = detector.faults.n_listed[0] = 0

    def _times_of(self, voltage: Voltage) -> Int64s:
        """Each sample's time, to a nanosecond or so."""
        if voltage.time_ns is not None:
            return voltage.time_ns + voltage.offset_ns
        since_ns = np.arange(len(voltage.counts)) * (NS_PER_S / self.probe.rate_hz)
        first_ns = self.probe.time_ns(int(voltage.first_sample)) + voltage.offset_ns
        return since_ns.astype(np.int64) + first_ns


def _join_in_order(parts: list[Any], *dtypes: Any) -> list[Any]:
    """The columns of these parts, in order of the first."""
    columns = [
        np.concatenate([np.empty(0, dtype), *(part[index] for part in parts)])
        for index, dtype in enumerate(dtypes)
    ]
    order = np.argsort(columns[0], kind="stable")
    return [column[order] for column in columns]
