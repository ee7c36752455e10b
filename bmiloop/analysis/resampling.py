"""What the tests by shuffles, shifts and random models share."""

import numpy as np

from bmiloop.arrays import Float64s


def share_as_large(value: float, null: Float64s) -> float:
    """A one-sided p-value that counts the data as one of the resamples."""
    return float((1 + np.sum(null >= value)) / (1 + len(null))) if np.isfinite(value) else np.nan
