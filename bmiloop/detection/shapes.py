"""How large a unit's waveform is, and whether it has drifted from its baseline.

The alarm, the console and the report all measure it here. Waveforms are in microvolts, as
(channel, sample), and several are (spike, channel, sample).
"""

from typing import Literal, NamedTuple

import numpy as np

from bmiloop.arrays import Bools, Float32s, Int64s
from bmiloop.clock import NS_PER_MS

# A spike that closely follows another is smaller, and a neuron that learns fires more of those.
# So only spikes that come after a rest of this length are compared.
REST_NS = 25 * NS_PER_MS
AMPLITUDE_LIMIT = 0.2  # as a share of the baseline's amplitude
SHAPE_LIMIT = 0.3  # of `change_of_shape`. It is a correlation of about 0.95
BASELINE_SPIKES = 60  # a unit's first rested spikes, against which its latest are compared
RECENT_SPIKES = 40
LEAST_SPIKES = 10  # the error of a mean of fewer cannot be estimated

_SAME_SPIKE_NS = NS_PER_MS // 2  # a second source's clock is mapped anew for its waveforms
_STANDARD_ERRORS = 4  # an amplitude is tested every second for hours, so chance must be ruled out
_NOISE_POWERS = 4  # filtered noise has few degrees of freedom, and so often exceeds its mean power
_MOST_SHIFT = 2  # in samples. A new threshold moves the spike within its window

Drift = Literal["smaller", "larger", "reshaped"]


class MeanWaveform(NamedTuple):
    """The mean of some spikes, with its standard error at each point."""

    uv: Float32s
    error_uv: Float32s
    n_spikes: int


class Change(NamedTuple):
    """How a mean waveform differs from its baseline."""

    amplitude: float  # as a share of the baseline's: -0.25 is a quarter smaller
    shape: float  # as `change_of_shape`
    amplitude_is_sure: bool  # whether noise alone could not have made so large a change
    sure_shape: float  # what is left of `shape` once all that noise could have made is taken off

    def drift(self, share_of_limits: float = 1.0) -> Drift | None:
        """The way in which it is beyond the limits, or beyond this share of them, if it is."""
        if self.amplitude_is_sure and abs(self.amplitude) > share_of_limits * AMPLITUDE_LIMIT:
            return "larger" if self.amplitude > 0 else "smaller"
        return "reshaped" if self.sure_shape > share_of_limits * SHAPE_LIMIT else None


def is_rested(time_ns: Int64s, train_ns: Int64s) -> Bools:
    """Whether each of these spikes came after a rest, in its unit's whole sorted train."""
    n_before_rest = np.searchsorted(train_ns, time_ns - REST_NS, "right")
    rested: Bools = n_before_rest == np.searchsorted(train_ns, time_ns - _SAME_SPIKE_NS)
    return rested


def average(waveforms_uv: Float32s) -> MeanWaveform:
    """The mean of one or more spikes."""
    n_spikes = len(waveforms_uv)
    error_uv = waveforms_uv.std(axis=0) / np.float32(np.sqrt(max(n_spikes - 1, 1)))
    return MeanWaveform(waveforms_uv.mean(axis=0), error_uv, n_spikes)


def amplitude_uv(waveform_uv: Float32s) -> float:
    """From trough to peak, on the channel where that is largest."""
    return float(np.ptp(waveform_uv, axis=-1).max())


def change_of_shape(waveform_uv: Float32s, baseline_uv: Float32s) -> float:
    """The share of a waveform's root mean square that no scaled copy of the baseline explains.

    It is 0 for the same shape at any size, and 1 for shapes with nothing in common. All channels
    count together, so it also grows as a neuron moves from one wire of a tetrode to another.
    """
    n_samples = waveform_uv.shape[-1]
    most_shift = min(_MOST_SHIFT, n_samples // 8)
    best = 0.0
    for shift in range(-most_shift, most_shift + 1):
        early, late = max(shift, 0), max(-shift, 0)
        now = _centred(waveform_uv[..., early : n_samples - late])
        before = _centred(baseline_uv[..., late : n_samples - early])
        if norms := float(np.linalg.norm(now) * np.linalg.norm(before)):
            best = max(best, float(np.vdot(now, before)) / norms)
    return float(np.sqrt(max(1 - best**2, 0)))


def compare(now: MeanWaveform, baseline: MeanWaveform) -> Change | None:
    """How `now` differs. None if either is flat or has too few spikes, or their lengths differ."""
    now_uv, baseline_uv = amplitude_uv(now.uv), amplitude_uv(baseline.uv)
    are_enough = min(now.n_spikes, baseline.n_spikes) >= LEAST_SPIKES
    if not (are_enough and now_uv and baseline_uv) or now.uv.shape != baseline.uv.shape:
        return None
    error_uv = np.hypot(_error_of_amplitude_uv(now), _error_of_amplitude_uv(baseline))
    shape = change_of_shape(now.uv, baseline.uv)
    noise = _NOISE_POWERS * (_share_of_noise(now) + _share_of_noise(baseline))
    return Change(
        amplitude=now_uv / baseline_uv - 1,
        shape=shape,
        amplitude_is_sure=bool(abs(now_uv - baseline_uv) > _STANDARD_ERRORS * error_uv),
        sure_shape=float(np.sqrt(max(shape**2 - noise, 0))),
    )


def _centred(waveform_uv: Float32s) -> Float32s:
    centred: Float32s = waveform_uv - waveform_uv.mean(axis=-1, keepdims=True)
    return centred


def _error_of_amplitude_uv(mean: MeanWaveform) -> float:
    """The errors of trough and peak are added, since a spike that is larger is so at both."""
    channel = np.ptp(mean.uv, axis=-1).argmax()
    trace_uv, error_uv = mean.uv[channel], mean.error_uv[channel]
    return float(error_uv[trace_uv.argmin()] + error_uv[trace_uv.argmax()])


def _share_of_noise(mean: MeanWaveform) -> float:
    """How much of a mean's power is expected to be noise that has not averaged out."""
    return float(np.square(mean.error_uv).sum() / np.square(_centred(mean.uv)).sum())
