"""Units that a sorter lost or gained. Their change of rate is far beyond drift, and no finding."""

import numpy as np

from bmiloop.arrays import Bools, Float64s

_STRAY_SHARE = 0.03  # of its spikes, which noise or a neighbour may still give a lost unit
_FEWEST_EXPECTED = 10  # spikes in a batch; a slower unit can be silent by chance


def seem_lost(first_hz: Float64s, second_hz: Float64s, batch_s: float) -> Bools:
    """Find the units that fire in one stretch, and are all but silent through most of the other.

    The rates are (batch, unit), with NaN for a batch that was not recorded.
    """
    stretches = first_hz, second_hz
    active_hz = np.max([np.nanmean(rates_hz, axis=0) for rates_hz in stretches], axis=0)
    quiet_hz = np.min([np.nanmedian(rates_hz, axis=0) for rates_hz in stretches], axis=0)
    return np.asarray(
        (quiet_hz < _STRAY_SHARE * active_hz) & (active_hz * batch_s >= _FEWEST_EXPECTED)
    )
