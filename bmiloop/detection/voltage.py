"""Voltage as every driver and reader gives it, and the probe that it comes from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from bmiloop.arrays import Bools, Float32s, Int64s
from bmiloop.clock import NS_PER_S
from bmiloop.errors import InputError

MAX_CHANNELS = 4096
MIN_RATE_HZ, MAX_RATE_HZ = 10_000, 100_000
UHZ_PER_HZ = 1_000_000

SampleType = Literal["int16", "float32"]
Counts: TypeAlias = np.ndarray[Any, np.dtype[np.int16] | np.dtype[np.float32]]


@dataclass(frozen=True, eq=False)
class Probe:
    """The channels of one stream of voltage, be it a probe, an array or some tetrodes."""

    electrodes: tuple[str, ...]  # each channel's name, such as "ch71"
    rate_hz: float  # it is taken to six decimals
    uv_per_count: Float32s  # for each channel
    dtype: SampleType = "int16"
    rail: float = 32_764  # a sample this far from zero, in counts, is saturated
    unused: tuple[str, ...] = ()  # such as reference sites. They give no spikes and no gaps
    positions_um: Float32s | None = None  # (channel, 2), with the shanks side by side
    serial: str = ""

    def require_usable(self, origin: str) -> None:
        """Refuse voltage in which no spikes can be detected. `origin` names it in the error."""
        if not MIN_RATE_HZ <= self.rate_hz <= MAX_RATE_HZ:
            raise InputError(
                f"{origin} is sampled at {self.rate_hz:g} Hz, and spikes need {MIN_RATE_HZ:,} to "
                f"{MAX_RATE_HZ:,}. Name the stream of spikes, not that of the field potential."
            )
        if len(self.electrodes) > MAX_CHANNELS:
            raise InputError(
                f"{origin} has {len(self.electrodes):,} channels. The limit is {MAX_CHANNELS:,}."
            )
        if not self.in_use.any():
            raise InputError(f"{origin} has no channel that is in use. Check its settings.")
        if not np.all(np.isfinite(self.uv_per_count) & (self.uv_per_count != 0)):
            raise InputError(f"{origin} has a channel whose gain is 0 or unknown. Check its scale.")

    @cached_property
    def in_use(self) -> Bools:
        unused = set(self.unused)
        return np.array([name not in unused for name in self.electrodes], bool)

    @cached_property
    def rate_uhz(self) -> int:
        return round(self.rate_hz * UHZ_PER_HZ)

    @property
    def least_noise_uv(self) -> Float32s:
        """Less than this is rounding, and a threshold set by it would find spikes in nothing."""
        least_uv = np.abs(self.uv_per_count) / 4 if self.dtype == "int16" else 0.01
        return np.full(len(self.electrodes), least_uv, np.float32)

    def time_ns(self, sample: int) -> int:
        """When this sample was taken, if sample 0 was at time 0. It is exact, and rounds down."""
        return sample * NS_PER_S * UHZ_PER_HZ // self.rate_uhz

    def sample_at(self, time_ns: int) -> int:
        """The first sample that was taken at or after this time."""
        return -(-time_ns * self.rate_uhz // (NS_PER_S * UHZ_PER_HZ))


def number_electrodes(n_channels: int) -> tuple[str, ...]:
    """Names for channels that are counted from 0, as SpikeGLX and the sorters count them."""
    return tuple(f"ch{channel}" for channel in range(n_channels))


class Voltage(NamedTuple):
    """Samples that follow each other with none missing.

    Leave out whatever is known to be bad. The jump in `first_sample` or `offset_ns` then makes
    the gap. Time must never run backwards from one of these to the next.
    """

    first_sample: int  # the source's own number for it
    # C-contiguous (sample, column), of the probe's dtype. The first columns are its channels, and
    # any others, such as a status word, are ignored.
    counts: Counts
    offset_ns: int = 0  # added to the samples' times, in whole steps, once the count began again
    lost_because: str = ""  # for the gap, if these do not follow on from the last
    # Each sample's time, where a clock other than the count stamps them. The driver then makes
    # `first_sample` jump wherever samples were lost.
    time_ns: Int64s | None = None


def read_only(counts: Counts) -> Counts:
    """Kernels are given this view, or numba would compile them twice: for writable arrays too."""
    view: Counts = np.require(counts, requirements="C").view()
    view.flags.writeable = False
    return view
