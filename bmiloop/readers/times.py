"""Sample numbers and floats to whole nanoseconds, refusing those that no clock gives."""

from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import MAX_TIME_NS, NS_PER_S
from bmiloop.errors import InputError

_WRAP = 2**32
_COARSEST_S = 0.02  # between one float and the next


def sample_period_s(rate_hz: object, origin: str) -> Fraction:
    """The exact time between samples. `origin` says where the rate came from, for the error.

    A rate of 30000.1 is taken as that decimal, and not as the float nearest to it.
    """
    try:
        if 1 <= (rate := float(str(rate_hz))) <= NS_PER_S:
            return 1 / Fraction(repr(rate))
    except ValueError:
        pass
    raise InputError(
        f"{origin} gives the sampling rate as {rate_hz!r}. Give it in Hz, such as 30000."
    )


def numbers_to_ns(path: Path, times: np.ndarray[Any, Any], period_s: Fraction) -> Int64s:
    """Convert numbers of any type, in which 1 stands for `period_s`."""
    if times.dtype.kind in "iu":
        return samples_to_ns(path, times, period_s)
    if times.dtype.kind != "f":
        raise InputError(f"{path} has spike times that are not numbers, but {times.dtype}.")
    largest = np.abs(times).max(initial=0)
    if times.itemsize < 8 and (step_s := float(np.spacing(largest)) * period_s) > _COARSEST_S:
        raise InputError(
            f"{path} has its times as {times.dtype}, which rounds them to {step_s:.2g} s. "
            "Save them again from the original, in double precision."
        )
    if period_s != 1 and largest < 2**53 and np.array_equal(times, times.round()):
        return samples_to_ns(path, times.astype(np.int64), period_s)
    return seconds_to_ns(path, times.astype(np.float64) * period_s.numerator / period_s.denominator)


def samples_to_ns(path: Path, samples: np.ndarray[Any, Any], period_s: Fraction) -> Int64s:
    """Convert sample numbers exactly, rounding down as a live source does."""
    period_ns = period_s * NS_PER_S
    largest = max(int(samples.max(initial=1)), -int(samples.min(initial=0)))
    if largest * period_ns > MAX_TIME_NS:
        raise _not_a_time(path, f"sample {largest}")
    if overflow := _find_overflow(samples, period_s):
        raise InputError(
            f"The times in {path} have overflowed their integers: {overflow}. "
            "Save them again from the original, in 64 bits."
        )
    fits = max(largest * period_ns.numerator, period_ns.denominator) < 2**63
    whole = samples.astype(np.int64 if fits else object)  # Python's integers cannot overflow
    return np.asarray(whole * period_ns.numerator // period_ns.denominator, np.int64)


def seconds_to_ns(path: Path, seconds: Float64s) -> Int64s:
    """Convert float seconds to the nearest nanosecond.

    Rounding down would be wrong: the float for 0.3 s lies just below 0.3 s.
    """
    seconds = np.asarray(seconds, np.float64)
    if (wrong := ~(np.abs(seconds) <= MAX_TIME_NS / NS_PER_S)).any():
        raise _not_a_time(path, f"{seconds[wrong][0]} s")
    fraction, whole = np.modf(seconds)
    time_ns: Int64s = whole.astype(np.int64) * NS_PER_S
    time_ns += np.rint(fraction * NS_PER_S).astype(np.int64)
    return time_ns


def _find_overflow(samples: np.ndarray[Any, Any], period_s: Fraction) -> str | None:
    # Kilosort may put a spike a few samples before zero.
    if (least := int(samples.min(initial=0))) * period_s < -1:
        return f"one is {least}"
    most = int(samples.max(initial=0))
    # MATLAB does not wrap a number that is too large, but cuts it to the largest.
    if most in (2**15 - 1, 2**16 - 1, 2**31 - 1, _WRAP - 1) and np.sum(samples == most) > 2:
        return f"they stop at {most}"
    if (
        0.9 * _WRAP < most < _WRAP
        and np.diff(samples.astype(np.int64)).min(initial=0) < -0.9 * _WRAP
    ):
        return f"they start again from zero after {most}"
    return None


def _not_a_time(path: Path, value: str) -> InputError:
    return InputError(
        f"{path} has a time that no clock gives: {value}. Check the program that wrote it."
    )
