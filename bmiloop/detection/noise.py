"""Each channel's noise, from the median of the filtered voltage's size (Quiroga et al. 2004).

Spikes hardly move a median. The estimate is made anew each time that the data have doubled, so
that there are thresholds almost at once. Then it is fixed for good: a threshold that followed the
signal would change the very rate that is being conditioned.
"""

import numpy as np

from bmiloop.arrays import Float32s

_MEDIAN_PER_SD = 0.6745  # of the size of Gaussian noise
_FIRST_S, _LEAST_FIRST_SAMPLES = 0.025, 512  # the first estimate waits for both
_LEAST_SAMPLES = 256  # of a channel, for it to have an estimate of its own
_MOST_KEPT = 4096  # samples of each channel, which gives the noise to 2%


class NoiseEstimator:
    """Takes filtered voltage until it has `noise_s` of it."""

    def __init__(self, n_channels: int, rate_hz: float, noise_s: float) -> None:
        self._next = max(round(_FIRST_S * rate_hz), _LEAST_FIRST_SAMPLES)
        self._last = max(round(noise_s * rate_hz), self._next)
        self._kept = np.empty((n_channels, _MOST_KEPT), np.float32)
        self._stride = 1
        self._seen = 0

    @property
    def n_wanted(self) -> int:
        """How many samples are lacking for the next estimate. 0 once it has made its last."""
        return self._next - self._seen

    def take(self, filtered_uv: Float32s) -> None:
        """Take up to `n_wanted` rows of (sample, channel). A channel that is off is 0 in them."""
        while self._seen + len(filtered_uv) > _MOST_KEPT * self._stride:
            self._kept[:, : _MOST_KEPT // 2] = self._kept[:, ::2]
            self._stride *= 2
        first, rows = self._n_kept, filtered_uv[-self._seen % self._stride :: self._stride]
        self._kept[:, first : first + len(rows)] = np.abs(rows.T)
        self._seen += len(filtered_uv)

    def estimate(self) -> Float32s | None:
        """Call this when no more is wanted: the standard deviations in microvolts.

        A channel that was off is given the others' median. If all were, it gives None.
        """
        self._next = min(2 * self._next, self._last)
        return measure_noise(self._kept[:, : self._n_kept])

    @property
    def _n_kept(self) -> int:
        return -(-self._seen // self._stride)


def measure_noise(sizes_uv: Float32s) -> Float32s | None:
    """As `NoiseEstimator.estimate`, from the sizes of (channel, sample)."""
    n_samples, n_good = sizes_uv.shape[1], np.count_nonzero(sizes_uv, axis=1)
    is_known = n_good >= _LEAST_SAMPLES
    if not is_known.any():
        return None
    middle = n_samples - 1 - n_good // 2  # The zeros are sorted to the front.
    noise_uv: Float32s = np.sort(sizes_uv)[np.arange(len(sizes_uv)), middle] / _MEDIAN_PER_SD
    noise_uv[~is_known] = np.median(noise_uv[is_known])
    return noise_uv
