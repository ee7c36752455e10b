"""A source's waveforms and voltage, as a Cerebus's converters would give them."""

import struct
from collections.abc import Iterator

import numpy as np

from bmiloop.arrays import Float32s, Int16s
from bmiloop.detection.voltage import Counts, Probe
from bmiloop.errors import InputError
from bmiloop.messages import Waveforms

from ..packets import RATE_HZ, SPIKE_BYTES
from .model import ELECTRODE_UV

NO_WAVEFORM = bytes(SPIKE_BYTES)

_SHORTEST, _LONGEST = 30, 128  # of a waveform, in samples
_RATE_TOLERANCE = 0.001  # a probe's measured rate is never quite 30 kHz


def encode_spikes(waveforms: Waveforms) -> Iterator[bytes]:
    """Make each spike's payload: from its largest channel, at 30 kHz, and of a length in range."""
    uv = waveforms.in_uv()
    largest = uv[np.arange(len(uv)), np.ptp(uv, axis=2).argmax(axis=1)]
    n_given = largest.shape[1]
    n_samples = min(max(2 * round(n_given * RATE_HZ / waveforms.rate_hz / 2), _SHORTEST), _LONGEST)
    if (n_samples, waveforms.rate_hz) != (n_given, RATE_HZ):
        places = np.arange(n_samples) * waveforms.rate_hz / RATE_HZ
        largest = np.array([np.interp(places, range(n_given), each) for each in largest])
    for steps in _to_steps(largest):
        yield struct.pack("<12x2h", steps.max(), steps.min()) + steps.tobytes()


def require_rate(probe: Probe, origin: str) -> None:
    """Refuse voltage that a Cerebus could not have sampled."""
    if abs(probe.rate_hz / RATE_HZ - 1) > _RATE_TOLERANCE:
        raise InputError(
            f"{origin} is sampled at {probe.rate_hz:g} Hz, and a Cerebus at {RATE_HZ}. Serve it "
            "with: bmiloop emulate falcon"
        )


def convert_voltage(counts: Counts, probe: Probe) -> Int16s:
    """Give a probe's counts in the device's steps. What was saturated stays so."""
    is_alike = (probe.dtype, probe.rail) == ("int16", ELECTRODE_UV.digital_max)
    if is_alike and (probe.uv_per_count == ELECTRODE_UV.per_step).all():
        return counts.astype("<i2", copy=False)
    uv = np.nan_to_num(counts * probe.uv_per_count)
    if (is_saturated := (counts >= probe.rail) | (counts <= -probe.rail)).any():
        uv[is_saturated] = np.copysign(np.inf, uv[is_saturated])
    return _to_steps(uv)


def _to_steps(uv: Float32s) -> Int16s:
    limited = uv.clip(ELECTRODE_UV.analog_min, ELECTRODE_UV.analog_max)
    steps: Int16s = np.rint(limited / ELECTRODE_UV.per_step).astype("<i2")
    return steps
