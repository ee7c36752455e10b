from fractions import Fraction

import numpy as np
import pytest

from bmiloop.errors import InputError
from bmiloop.readers.times import sample_period_s, samples_to_ns, seconds_to_ns


@pytest.mark.parametrize("rate", ["30000", "24414.0625", "30000.185185185185"])
def test_samples_convert_exactly(tmp_path, rate):
    samples = [0, 1, 2999, 3000, 2**32 + 1]
    found = samples_to_ns(tmp_path, np.array(samples, np.uint64), sample_period_s(float(rate), ""))
    assert found.tolist() == [n * 10**9 // Fraction(rate) for n in samples]


def test_float_seconds_round_to_the_nearest_nanosecond(tmp_path):
    found = seconds_to_ns(tmp_path, np.array([0.3, -4.1, 259_199.999_999_999]))
    assert found.tolist() == [300_000_000, -4_100_000_000, 259_199_999_999_999]
    with pytest.raises(InputError, match="nan"):
        seconds_to_ns(tmp_path, np.array([np.nan]))
