"""Made-up extracellular waveforms, for the simulated array and for rendered voltage."""

from collections.abc import Sequence
from typing import NamedTuple
from zlib import crc32

import numpy as np

from bmiloop.arrays import Float32s, Float64s, Int16s, Int32s, Int64s
from bmiloop.jit import kernel
from bmiloop.protocol.sim import SimSettings
from bmiloop.units import Unit

RATE_HZ = 30_000
UV_PER_COUNT = 0.25
N_SAMPLES, TROUGH = 48, 12  # a waveform's length, and the sample of its trough
NOISE_UV = 10.0  # its standard deviation. About 8 µV are left in the band of spikes

_AMPLITUDE_SD = 0.05  # from spike to spike, as a share of the amplitude
_POOL = 1 << 16  # draws of noise, few enough to stay in the processor's cache
_LONGEST_DRAW = 4096
# The trough's depth for the units #1, #2, ... of an electrode. No two of them are alike.
_SORTED_UV = ((200, 250), (110, 135), (155, 180), (85, 95))
_UNSORTED_UV = (45, 55)
_DRIFT_WIDENING = 1.6  # a cell that is further away is also more blurred


class _Form(NamedTuple):
    """A waveform of depth 1. Each peak's height is a share of that depth."""

    trough_ms: float  # the trough's half-width
    peak_ms: float  # from the trough to the peak that follows it
    peak: float
    early_peak: float  # just before the trough


_SORTED_FORMS = (
    _Form(0.13, 0.50, 0.30, 0.05),  # broad, as a pyramidal cell's is
    _Form(0.08, 0.25, 0.50, 0.05),  # narrow, as a fast-spiking cell's is
    _Form(0.10, 0.38, 0.22, 0.35),  # with three phases
    _Form(0.11, 0.36, 0.60, 0.15),
)
_UNSORTED_FORM = _Form(0.11, 0.40, 0.25, 0.10)
_NOISE_FORM = _Form(0.05, 0.12, 0.90, 0.80)


class Shapes(NamedTuple):
    """All that decides the waveform of each spike of some units. Sizes are in counts."""

    near: Float32s  # (unit, sample), before any drift
    far: Float32s  # the form that it drifts towards, at the same depth
    normal: Float32s  # a pool of standard normal draws
    drift_start: float  # in samples since the source began
    halvings_per_sample: float


def draw_shapes(units: Sequence[Unit], seed: int, sim: SimSettings) -> Shapes:
    """Give each unit a shape, which depends only on its name and the seed."""
    drawn = [_draw_form(unit, seed) for unit in units]
    depth = np.array([depth_uv / UV_PER_COUNT for depth_uv, _ in drawn])[:, None]
    forms = np.array([form for _, form in drawn])
    near, far = (depth * _trace(forms, widening) for widening in (1, _DRIFT_WIDENING))
    normal = np.random.default_rng([seed, _POOL]).standard_normal(_POOL + _LONGEST_DRAW, np.float32)
    return Shapes(
        near.astype(np.float32),
        far.astype(np.float32),
        normal,
        sim.drift_start_s * RATE_HZ,
        1 / (sim.drift_halving_s * RATE_HZ) if sim.drift_halving_s else 0.0,
    )


def _draw_form(unit: Unit, seed: int) -> tuple[float, Float64s]:
    """A unit's depth in microvolts, and the numbers of its `_Form`."""
    name = crc32(unit.name.encode())
    rng = np.random.default_rng([seed, name])
    depths_uv, form = _UNSORTED_UV, _NOISE_FORM if unit.kind == "noise" else _UNSORTED_FORM
    if unit.kind == "sorted":
        number = unit.name.rpartition("#")[2][-2:]
        rank = int(number) - 1 if number.isdecimal() else name
        depths_uv = _SORTED_UV[rank % len(_SORTED_UV)]
        # Each electrode starts at another form, so that a large unit is not always a broad one.
        form = _SORTED_FORMS[(rank + crc32(unit.electrode.encode()) + seed) % len(_SORTED_FORMS)]
    return rng.uniform(*depths_uv), np.array(form) * rng.uniform(0.9, 1.1, len(form))


def _trace(forms: Float64s, widening: float) -> Float64s:
    """Each form as (unit, sample). The peaks vanish at the trough, so they cannot move it."""
    trough_ms, peak_ms, peak, early_peak = forms.T[:, :, None]
    sample = np.arange(N_SAMPLES)
    time_ms = (sample - TROUGH) * 1000 / RATE_HZ / widening
    fall = np.exp(-0.5 * (time_ms / np.where(time_ms < 0, 0.7 * trough_ms, trough_ms)) ** 2)
    peaks = peak * _bump(time_ms / peak_ms) + early_peak * _bump(-time_ms / (1.8 * trough_ms))
    # Both ends go smoothly to zero, since a step would ring in a filter.
    ends = np.minimum(sample / 5, (N_SAMPLES - 1 - sample) / 14).clip(max=1)
    return np.asarray((peaks - fall) * np.sin(ends * np.pi / 2) ** 2)


def _bump(x: Float64s) -> Float64s:
    """It rises from 0 at x = 0 to 1 at x = 1, and then dies away."""
    x = np.maximum(x, 0)
    return np.asarray((x * np.exp(1 - x)) ** 4)


def nearest_sample(time_ns: Int64s) -> Int64s:
    """The number of the sample that is nearest to each time."""
    tenths_ms, rest_ns = np.divmod(time_ns, 100_000)
    return np.asarray(3 * tenths_ms + (3 * rest_ns + 50_000) // 100_000)


@kernel
def place_in_pool(key: int) -> int:
    """Where to read the pool for this key. A hash needs no state, so chunks make no difference."""
    mixed = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return int(np.int64(mixed >> np.uint64(48)))


@kernel
def spike_waveforms(shapes: Shapes, sample: Int64s, unit: Int32s, noise_uv: float) -> Int16s:
    """The (spike, sample) counts of these spikes. `sample` counts from the source's start."""
    counts = np.empty((len(unit), N_SAMPLES), np.int16)
    noise = np.float32(noise_uv / UV_PER_COUNT / np.sqrt(2))
    for spike in range(len(unit)):
        draws = shapes.normal[place_in_pool(sample[spike] * 65_537 + unit[spike]) :]
        left = 0.5 ** (max(sample[spike] - shapes.drift_start, 0) * shapes.halvings_per_sample)
        size = left * (1 + _AMPLITUDE_SD * draws[N_SAMPLES + 1])
        of_near, of_far = np.float32(size * left), np.float32(size * (1 - left))
        near, far = shapes.near[unit[spike]], shapes.far[unit[spike]]
        for i in range(N_SAMPLES):
            clean = of_near * near[i] + of_far * far[i]
            counts[spike, i] = np.rint(clean + noise * (draws[i] + draws[i + 1]))
    return counts
