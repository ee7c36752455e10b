"""Voltage in, a source's messages out: spikes with their watermark, gaps and waveforms."""

from typing import Any

import numpy as np

from bmiloop.arrays import Float32s, Int64s
from bmiloop.detection.box import box
from bmiloop.detection.condition import Condition
from bmiloop.detection.crossings import (
    USUAL_ROOM,
    WAVEFORM_UV_PER_COUNT,
    Kernel,
    detect,
    make_detector,
)
from bmiloop.detection.faults import Fault
from bmiloop.detection.filtering import start_filter
from bmiloop.detection.matching import make_matcher, match
from bmiloop.detection.noise import NoiseEstimator
from bmiloop.detection.spans import Spans
from bmiloop.detection.templates import Templates
from bmiloop.detection.timeline import Timeline
from bmiloop.detection.voltage import Counts, Probe, Voltage, read_only
from bmiloop.messages import FromSource, Gap, Spikes, Waveforms, no_spikes
from bmiloop.protocol.voltage import DetectSettings
from bmiloop.units import Unit

_WAVEFORMS_EVERY_S = 0.1
_NO_TIMES, _NO_UNITS = np.empty(0, np.int64), np.empty(0, np.int32)


class SpikeFinder:
    """Detects the spikes of one probe, and sorts them if it has templates. It does no I/O.

    The spikes and gaps are the same however the voltage is cut into chunks. `name` is the source's.
    """

    def __init__(
        self, name: str, probe: Probe, settings: DetectSettings, templates: Templates | None = None
    ) -> None:
        self._name, self._probe, self._settings = name, probe, settings
        self._n_channels = len(probe.electrodes)
        self._spans = spans = Spans.at(probe.rate_hz, settings)
        self._detector = detector = make_detector(
            probe, settings, spans, len(templates.units) if templates else 0
        )
        self._found = detector.found
        self._lag = spans.after - 1  # samples by which the watermark trails the voltage
        self._kernel: Kernel = detect
        self._state: Any = box(detector)
        self._is_sorting = templates is not None
        self._has_thresholds = False
        if templates:
            templates.require_fit(probe, settings)
            self._kernel, self._state = match, box(make_matcher(detector, templates))
            self._lag += spans.revision
            self._set_thresholds(templates.noise_uv)
        self._timeline = Timeline(probe, detector.origin, self._lag)
        self._noise: NoiseEstimator | None = self._new_estimator()
        detector.faults.blank_until[0] = self._noise.n_wanted - self._lag  # when the clock starts
        self._condition = Condition(name, probe, settings, templates)
        self._now = 0  # how many samples have been taken
        self._next_waveforms = 0
        self._is_plain = False  # whether a chunk needs nothing but the kernel
        self._n_given = 0  # of the spikes in `_found`
        self._has_begun = False
        self.units = _list_units(probe, templates)
        self.guard_ns = probe.time_ns(self._lag)
        self.greeting = self._condition.greeting
        self.advise = self._condition.advise
        self._kernel(self._state, read_only(np.zeros((0, self._n_channels), probe.dtype)), 0)

    def take(self, voltage: Voltage) -> list[FromSource]:
        """Take the next samples. Once the clock has started, the last message has their spikes."""
        counts, timeline = voltage.counts, self._timeline
        if (flags := counts.flags).writeable or not flags.c_contiguous:
            counts = read_only(counts)
        if counts.shape[1] < self._n_channels:
            raise ValueError("the voltage has fewer columns than the probe has channels")
        if not (self._is_plain and timeline.follows(voltage, self._now)):
            return self._take_with_chores(voltage, counts)

        # Most chunks need nothing more than this, and at a millisecond each, every line counts.
        n_taken, n_found, n_faults = self._kernel(self._state, counts, self._now)
        self._now += n_taken
        if n_faults or n_taken < len(counts):
            return self._take_rest(counts[n_taken:], self._give_faults())
        spikes = self._give_spikes(n_found)
        if self._now < self._next_waveforms:
            return [spikes]
        return [*self._condition.review(spikes.watermark_ns), *self._give_waveforms(), spikes]

    def _take_with_chores(self, voltage: Voltage, counts: Counts) -> list[FromSource]:
        messages: list[FromSource] = []
        if not len(counts):
            return messages
        if not self._timeline.follows(voltage, self._now):
            messages += self._start_afresh(voltage)
        self._timeline.note_stamps(voltage, self._now)
        return self._take_rest(counts, messages)

    def _take_rest(self, counts: Counts, messages: list[FromSource]) -> list[FromSource]:
        """Take these rows in as many pieces as the noise's estimate and the kernel's room need."""
        batches: list[Spikes] = []
        shapes: list[Waveforms] = []
        while True:
            if self._found.n[0] > self._n_given:
                batches.append(self._give_spikes(int(self._found.n[0])))
            if self._n_given >= USUAL_ROOM or self._now >= self._next_waveforms:
                shapes += self._give_waveforms()
            if not len(counts):
                break
            n_rows = min(self._noise.n_wanted, self._spans.ring) if self._noise else len(counts)
            n_taken, _, _ = self._kernel(self._state, counts[:n_rows], self._now)
            self._now, counts = self._now + n_taken, counts[n_taken:]
            messages += self._give_faults() + self._measure_noise(n_taken)
        self._is_plain = not (self._noise or self._timeline.is_stamped)
        if not self._has_begun:
            return messages
        time_ns = np.concatenate([_NO_TIMES, *(batch.time_ns for batch in batches)])
        unit = np.concatenate([_NO_UNITS, *(batch.unit for batch in batches)])
        watermark_ns = self._timeline.watermark_ns(self._now)
        news = self._condition.review(watermark_ns)
        return [*messages, *news, *shapes, Spikes(self._name, watermark_ns, time_ns, unit)]

    def _start_afresh(self, voltage: Voltage) -> list[FromSource]:
        """Restart the filter after lost samples, or it would ring as if with a spike everywhere."""
        timeline, blank_until = self._timeline, self._detector.faults.blank_until
        shapes = self._give_waveforms()
        start_ns = timeline.watermark_ns(self._now) if self._now else None
        timeline.start_afresh(voltage, self._now)
        start_filter(self._detector.filter, voltage.counts[0])
        blank_until[0] = max(blank_until[0], self._now + self._spans.settle)
        if start_ns is None:
            return []
        # A fault's stretch is counted in samples, so what is left of it now lies after the jump.
        spoilt = max(blank_until[0], self._detector.faults.off_until.max())
        blank_until[0] = spoilt
        reason = voltage.lost_because or "samples were lost"
        return [*shapes, Gap(self._name, start_ns, timeline.time_ns(int(spoilt)), reason)]

    def _give_spikes(self, n_found: int) -> Spikes:
        watermark_ns, first = self._timeline.watermark_ns(self._now), self._n_given
        if n_found == first:
            return Spikes(self._name, watermark_ns, _NO_TIMES, _NO_UNITS)
        found, self._n_given = self._found, n_found
        if self._timeline.is_stamped:
            found.time_ns[first:n_found] = self._timeline.stamps_ns(found.sample[first:n_found])
        time_ns: Int64s = found.time_ns[first:n_found].copy()
        return Spikes(self._name, watermark_ns, time_ns, found.unit[first:n_found].copy())

    def _give_waveforms(self) -> list[Waveforms]:
        """The waveforms of the spikes that have been given. Their room is then free again."""
        found, n = self._found, self._n_given
        self._next_waveforms = self._now + round(_WAVEFORMS_EVERY_S * self._probe.rate_hz)
        found.n[0] = self._n_given = 0
        if not n:
            return []
        time_ns, unit, data = found.time_ns[:n].copy(), found.unit[:n].copy(), found.waveform[:n]
        rate_hz = self._probe.rate_hz
        return [
            Waveforms(self._name, time_ns, unit, data.flatten(), WAVEFORM_UV_PER_COUNT, rate_hz)
        ]

    def _give_faults(self) -> list[FromSource]:
        faults, time_ns, gaps = self._detector.faults, self._timeline.time_ns, list[FromSource]()
        for fault in map(Fault._make, faults.listed[: faults.n_listed[0]].tolist()):
            start_ns = self._timeline.watermark_ns(fault.found)
            gaps += self._condition.take_fault(fault, start_ns, time_ns(fault.stop))
        faults.n_listed[0] = 0
        return gaps

    def _measure_noise(self, n_new: int) -> list[FromSource]:
        if not self._noise:
            return []
        ring, new = self._detector.filter.ring, np.arange(self._now - n_new, self._now)
        self._noise.take(ring[new % len(ring), : self._n_channels])
        if self._noise.n_wanted:
            return []
        noise_uv = self._noise.estimate()
        messages: list[FromSource] = [] if self._has_begun else [self._begin()]
        if noise_uv is None:
            self._noise = self._new_estimator()
            return messages + self._wait_for_noise(self._noise.n_wanted)
        if not self._is_sorting:
            self._set_thresholds(noise_uv)
        if not self._noise.n_wanted:
            self._noise = None
            messages += self._condition.take_noise(noise_uv, self._detector.threshold_uv)
        return messages

    def _begin(self) -> Spikes:
        """Start the session's clock, now that there should be thresholds."""
        self._has_begun = True
        return no_spikes(self._name, self._timeline.watermark_ns(self._now))

    def _wait_for_noise(self, n_samples: int) -> list[FromSource]:
        if self._has_thresholds:
            return []
        timeline = self._timeline
        start_ns = timeline.watermark_ns(self._now)
        stop_ns = timeline.time_ns(self._now + n_samples)
        return [Gap(self._name, start_ns, stop_ns, "there is no signal to set thresholds by")]

    def _new_estimator(self) -> NoiseEstimator:
        return NoiseEstimator(self._n_channels, self._probe.rate_hz, self._settings.noise_s)

    def _set_thresholds(self, noise_uv: Float32s) -> None:
        self._has_thresholds = True
        noise_uv = np.maximum(noise_uv, self._probe.least_noise_uv)
        self._detector.threshold_uv[: len(noise_uv)] = -self._settings.threshold_sd * noise_uv


def _list_units(probe: Probe, templates: Templates | None) -> list[Unit]:
    """Each channel's unsorted unit, and then the templates'. A doubtful one is never drawn."""
    used = (name for name, in_use in zip(probe.electrodes, probe.in_use, strict=True) if in_use)
    units = [Unit(f"{electrode}#0", electrode, "unsorted") for electrode in used]
    for unit in templates.units if templates else ():
        electrode = probe.electrodes[unit.channels[0]]
        units.append(Unit(unit.name, electrode, "sorted" if unit.is_reliable else "unsorted"))
    return units
