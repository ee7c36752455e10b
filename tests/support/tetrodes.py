"""Made-up voltage with known spikes, and a plain SciPy detector to hold ours against."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from bmiloop.detection.finder import SpikeFinder
from bmiloop.detection.voltage import Probe, Voltage, number_electrodes
from bmiloop.messages import Gap, Spikes
from bmiloop.protocol.voltage import DetectSettings
from support.cli import sets

RATE_HZ = 30_000
NOISE = 20  # counts
TROUGH = 20  # the row of a shape
LAYOUT = {"raw.channels": 5, "raw.rate_hz": RATE_HZ, "raw.uv_per_count": 0.5}


class Found(NamedTuple):
    spikes: list[tuple[int, str]]  # sample and unit, in order
    gaps: list[Gap]
    messages: list

    def of(self, unit):
        return np.array([sample for sample, name in self.spikes if name == unit], np.int64)

    def spoilt(self, electrode, n_samples):
        """Whether each sample of this electrode is in a gap."""
        time_ns = np.arange(n_samples) * 10**9 // RATE_HZ
        own = [gap for gap in self.gaps if gap.electrode in ("", electrode)]
        inside = [(gap.start_ns <= time_ns) & (time_ns < gap.stop_ns) for gap in own]
        return np.any([np.zeros(n_samples, bool), *inside], axis=0)


def probe_of(n_channels, rate_hz=RATE_HZ, **others):
    return Probe(number_electrodes(n_channels), rate_hz, np.full(n_channels, 0.5, "f"), **others)


def shape(width=3.0):
    """A trough of depth 1, and a slower peak after it."""
    t = np.arange(80) - TROUGH
    return 0.3 * np.exp(-(((t - 5 * width) / (3 * width)) ** 2)) - np.exp(-((t / width) ** 2))


def noise(n_samples, n_channels, seed=0):
    """In counts, with an offset and some hum on each channel."""
    rng = np.random.default_rng(seed)
    hum = np.outer(
        np.sin(np.arange(n_samples) * 2 * np.pi * 50 / RATE_HZ), rng.uniform(80, 120, n_channels)
    )
    return rng.normal(rng.normal(0, 1000, n_channels), NOISE, (n_samples, n_channels)) + hum


def add_spikes(counts, samples, sizes, first_channel=0, width=3.0):
    """`sizes` are the troughs on neighbouring channels, as multiples of the noise."""
    waveform = np.outer(shape(width), sizes) * NOISE
    for first in np.asarray(samples) - TROUGH:
        counts[first : first + len(waveform), first_channel:][:, : len(sizes)] += waveform


def train(rng, n_samples, rate_hz):
    """Poisson spikes with a refractory period of 4 ms, clear of both ends."""
    intervals = 120 + rng.exponential(
        RATE_HZ / rate_hz - 120, 2 * n_samples * rate_hz // RATE_HZ + 9
    )
    samples = 1200 + np.cumsum(intervals).astype(np.int64)
    return samples[samples < n_samples - 200]


# Three units on a tetrode, two of them deepest on the same wire, and one on a single electrode.
UNITS = {
    "a": ([16, 8, 4, 2], 0, 3.0),
    "b": ([11, 3, 9, 5], 0, 4.0),
    "c": ([3, 6, 5, 13], 0, 2.5),
    "d": ([12], 4, 3.0),
}


def tetrode(seconds, seed, rate_hz=25):
    """Five channels of int16, and each unit's samples."""
    rng, n_samples = np.random.default_rng(seed), round(seconds * RATE_HZ)
    counts, trains = noise(n_samples, 5, seed), {}
    for name, (sizes, first_channel, width) in UNITS.items():
        trains[name] = train(rng, n_samples, rate_hz)
        add_spikes(counts, trains[name], sizes, first_channel, width)
    return counts.round().astype(np.int16), trains


def dense_probe(seconds):
    """32 channels of int16 with a large neuron in their middle, and the samples of its spikes."""
    counts = noise(n_samples := seconds * RATE_HZ, 32)
    samples = train(np.random.default_rng(0), n_samples, rate_hz=20)
    add_spikes(counts, samples, 30 * np.exp(-np.abs(np.arange(32) - 16) / 4))
    return counts.round().astype(np.int16), samples


def chunked(counts, sizes=(300,), first_sample=0):
    edges = np.cumsum(np.resize(sizes, len(counts) // min(sizes) + 1))
    edges = [0, *edges[edges < len(counts)].tolist()]
    parts = np.split(counts, edges[1:])
    return [Voltage(first_sample + edge, part) for edge, part in zip(edges, parts, strict=True)]


def find(voltages, probe, templates=None, **settings):
    """Run a finder, and hold it to its promises: no spike or gap comes after its watermark."""
    finder = SpikeFinder("source", probe, DetectSettings(**settings), templates)
    messages = [message for voltage in voltages for message in finder.take(voltage)]
    spikes, watermark_ns = [], -1
    for message in messages:
        if isinstance(message, Gap):
            assert watermark_ns <= message.start_ns < message.stop_ns
        elif isinstance(message, Spikes):
            assert message.watermark_ns >= watermark_ns
            assert np.all(
                (watermark_ns <= message.time_ns) & (message.time_ns < message.watermark_ns)
            )
            watermark_ns = message.watermark_ns
            samples = map(probe.sample_at, message.time_ns.tolist())
            spikes += zip(samples, (finder.units[unit].name for unit in message.unit), strict=True)
    return Found(sorted(spikes), [each for each in messages if isinstance(each, Gap)], messages)


def filter_by_scipy(counts, probe, reference, low_hz=300, high_hz=6000):
    """In microvolts, in float64."""
    edges = (low_hz, "highpass"), (high_hz, "lowpass")
    sos = np.vstack([signal.butter(2, *edge, fs=probe.rate_hz, output="sos") for edge in edges])
    uv = counts[:, : len(probe.electrodes)] * probe.uv_per_count.astype(float)
    filtered = signal.sosfilt(sos, uv - uv[0], axis=0)
    if reference != "none":
        common = {"average": np.mean, "median": np.median}[reference]
        filtered -= common(filtered[:, probe.in_use], axis=1, keepdims=True)
    return filtered


def detect_by_scipy(filtered, threshold_uv, rate_hz, dead_ms):
    """(sample, channel) of each trough that is below its threshold, and not in a dead time."""
    lowest = ndimage.minimum_filter1d(filtered, 2 * round(0.0002 * rate_hz) + 1, axis=0)
    spikes, last = [], {}
    for sample, channel in np.argwhere((filtered == lowest) & (filtered < threshold_uv)).tolist():
        if sample - last.get(channel, -np.inf) >= round(dead_ms * rate_hz / 1000):
            last[channel] = sample
            spikes.append((sample, channel))
    return spikes


def accuracy(found, true):
    """Hits / (hits + misses + false spikes), within 0.2 ms."""
    n_hits = int((np.abs(np.subtract.outer(true, found)) <= 6).any(axis=1).sum())
    return n_hits / (len(found) + len(true) - n_hits)


def write_sorting(path, trains):
    rows = (f"{name},{sample / RATE_HZ:.6f}\n" for name, each in trains.items() for sample in each)
    path.write_text("unit,time_s\n" + "".join(rows))


def save_baseline(folder):
    """Eight seconds of the tetrode and their sorting, as words for `bmiloop templates`."""
    counts, trains = tetrode(8, seed=1)
    counts.tofile(folder / "baseline.dat")
    write_sorting(folder / "sorting.csv", trains)
    return folder / "baseline.dat", "--sorting", folder / "sorting.csv", *sets(LAYOUT)
