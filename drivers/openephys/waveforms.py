"""The waveforms in the plugin's spike messages."""

from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Int16s

from ..waveforms import Form
from .wire import BYTES_PER_SAMPLE, Spike

_UV_PER_COUNT = 0.25  # which reaches to 8 mV
_MOST_COUNTS = 32_767
_ELECTRODE_SIZES = 1, 2, 4


class Sampled(NamedTuple):
    """A spike, and the rate that only its block's header gives."""

    spike: Spike
    rate_hz: float


def form_of(_unit: int, sampled: Sampled) -> Form | None:
    """Give a waveform's form, or None if it does not fit its header. The spike still counts."""
    spike, rate_hz = sampled
    n_bytes = spike.num_channels * spike.num_samples * BYTES_PER_SAMPLE
    if spike.num_channels in _ELECTRODE_SIZES and 0 < n_bytes == len(spike.waveform):
        return Form(spike.num_samples, _UV_PER_COUNT, rate_hz, spike.num_channels)
    return None


def to_counts(spikes: list[Sampled]) -> Int16s:
    """Turn microvolts into counts. A waveform that is not all numbers is left blank."""
    joined = b"".join(each.spike.waveform for each in spikes)
    uv = np.frombuffer(joined, "<f4").reshape(len(spikes), -1)
    uv = np.where(np.isfinite(uv).all(axis=1, keepdims=True), uv, 0)
    most_uv = _MOST_COUNTS * _UV_PER_COUNT
    counts: Int16s = np.rint(uv.clip(-most_uv, most_uv) / _UV_PER_COUNT).astype(np.int16)
    return counts
