"""What the status word of a Neuropixels probe says, in SpikeGLX's files and live alike."""

from collections.abc import Iterator

import numpy as np

from bmiloop.detection.voltage import Voltage

# Bit 11 marks the zeros that SpikeGLX puts in place of lost samples. Bits 2 to 5 and 7 are errors
# of the link to the probe. The other bits are the sync wave and the trigger.
_LOST_BITS = 0x08BC
_LOST_BECAUSE = "SpikeGLX lost samples"


def without_lost_samples(voltage: Voltage, n_status: int) -> Iterator[Voltage]:
    """The stretches of this voltage that are real. Its last `n_status` columns are SY words.

    >>> counts = np.int16([[7, 0], [0, 0x800], [9, 0x40]])
    >>> [each.first_sample for each in without_lost_samples(Voltage(10, counts), 1)]
    [10, 12]
    """
    counts = voltage.counts
    flags = counts[:, counts.shape[1] - n_status :].view(np.int16) & _LOST_BITS
    edges = [0, len(counts)]
    if flags.any():
        edges = np.flatnonzero(np.diff(flags.any(axis=1), prepend=True, append=True)).tolist()
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        yield Voltage(
            voltage.first_sample + start,
            counts[start:stop],
            voltage.offset_ns,
            voltage.lost_because or _LOST_BECAUSE,
        )
