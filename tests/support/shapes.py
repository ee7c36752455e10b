"""Made-up waveforms: spikes of a known shape and size in filtered noise."""

import numpy as np

from bmiloop.messages import Connected, End, Waveforms
from bmiloop.offline.runner import run_offline
from bmiloop.session.layout import Meta
from support.bench import new_unit, poisson_train, protocol, spikes
from support.reference import MS, S

UV_PER_COUNT = 0.25


def spike_uv(size_uv=100.0, width=1.0):
    """A trough and then a peak in 48 samples, `size_uv` apart."""
    x = (np.arange(48) - 12) / width
    shape = 0.4 * np.exp(-(((x - 11) / 6) ** 2)) - np.exp(-((x / 3) ** 2))
    return (shape * size_uv / np.ptp(shape)).astype(np.float32)


def noise_uv(rng, shape, sd_uv):
    """Neighbouring samples are alike, as they are after a filter."""
    white = rng.normal(0, sd_uv / 2, (*shape[:-1], shape[-1] + 3))
    return sum(white[..., n : n + shape[-1]] for n in range(4)).astype(np.float32)


def waveforms(time_ns, unit=0, uv=None, source="source"):
    """`uv` is one waveform for all, or else (spike, sample) or (spike, channel, sample)."""
    time_ns, uv = np.array(time_ns, np.int64), spike_uv() if uv is None else np.asarray(uv)
    uv = np.tile(uv, (len(time_ns), 1)) if uv.ndim == 1 else uv
    data = np.round(uv / UV_PER_COUNT).astype(np.int16).ravel()
    unit = np.broadcast_to(unit, len(time_ns)).astype(np.int32)
    channels = uv.shape[1] if uv.ndim == 3 else 1
    return Waveforms(source, time_ns, unit, data, UV_PER_COUNT, 30_000.0, channels)


class Neuron:
    """`size` and `width` give its waveform at each time in seconds, as a share of the first."""

    def __init__(self, rate_hz=20, size=lambda s: 1, width=lambda s: 1, sd_uv=10, train_ns=None):
        self.rate_hz, self.size, self.width, self.sd_uv = rate_hz, size, width, sd_uv
        self.train_ns = train_ns

    def fire(self, rng, seconds):
        train_ns = self.train_ns
        if train_ns is None:
            train_ns = poisson_train(rng, self.rate_hz, 0, seconds)
        uv = np.array([spike_uv(100 * self.size(s), self.width(s)) for s in train_ns / S])
        # As in cortex, a spike that closely follows another is up to half as large.
        uv *= 1 - 0.5 * np.exp(-np.diff(train_ns, prepend=-S) / (15 * MS))[:, None]
        return train_ns, uv + noise_uv(rng, uv.shape, self.sd_uv)


def source_of(neurons, seconds, seed=0, slice_ns=S):
    """All that a source of these neurons sends."""
    rng = np.random.default_rng(seed)
    fired = [neuron.fire(rng, seconds) for neuron in neurons.values()]
    time_ns, uv = (np.concatenate(parts) for parts in zip(*fired, strict=True))
    unit = np.repeat(range(len(fired)), [len(train) for train, _ in fired])
    yield from (Connected("source", "made up", "spikes"), *map(new_unit, neurons), spikes(0))
    for start_ns in range(0, seconds * S, slice_ns):
        now = (start_ns <= time_ns) & (time_ns < start_ns + slice_ns)
        if now.any():
            yield waveforms(time_ns[now], unit[now], uv[now])
        yield spikes(start_ns + slice_ns, time_ns[now], unit[now])
    yield End("That is all.")


def write_session(folder, messages, **keys):
    keys = {"target": "ch1#1", "step_ms": 1000, "window_ms": 1000} | keys
    run_offline(
        folder, Meta("replay", protocol(**keys).model_dump(mode="json"), 0, "made up"), messages
    )
    return folder
