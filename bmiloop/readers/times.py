"""Sample numbers and float seconds to whole nanoseconds."""

from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import MAX_TIME_NS, NS_PER_S
from bmiloop.errors import InputError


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


def samples_to_ns(path: Path, samples: np.ndarray[Any, Any], period_s: Fraction) -> Int64s:
    """Convert sample numbers exactly, rounding down as a live source does."""
    period_ns = period_s * NS_PER_S
    largest = max(int(samples.max(initial=1)), -int(samples.min(initial=0)))
    if largest * period_ns > MAX_TIME_NS:
        raise _not_a_time(path, f"sample {largest}")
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


def _not_a_time(path: Path, value: str) -> InputError:
    return InputError(
        f"{path} has a time that no clock gives: {value}. Check the program that wrote it."
    )
