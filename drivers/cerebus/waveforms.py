"""The waveforms in spike packets."""

import numpy as np

from bmiloop.arrays import Int16s

from ..waveforms import Form, WaveformQueue
from .config import Config
from .packets import RATE_HZ, SPIKE_BYTES


def open_waveform_queue(step_ns: int, config: Config, channels: list[int]) -> WaveformQueue[bytes]:
    """Make the queue for spike packets' payloads. `channels` has each unit's, and may grow."""

    def form_of(unit: int, payload: bytes) -> Form | None:
        # The length can be changed in Central at any time, so each packet gives its own.
        info, n_samples = config.channels.get(channels[unit]), (len(payload) - SPIKE_BYTES) // 2
        if n_samples > 0 and info and info.uv_per_step:
            return Form(n_samples, info.uv_per_step, RATE_HZ)
        return None

    return WaveformQueue(step_ns, form_of, _to_counts)


def _to_counts(payloads: list[bytes]) -> Int16s:
    words = np.frombuffer(b"".join(payloads), "<i2").reshape(len(payloads), -1)
    return words[:, SPIKE_BYTES // 2 :]
