"""What a `VoltageFile` gives, as plain values, and its comparison with what neo reads."""

import numpy as np
import pytest

from support.formats.voltage import (
    HZ,
)
from support.reference import S


def samples_of(file, n_samples=7, *rows):
    """The counts of the probe's channels, and each sample's time."""
    chunks, probe = list(file.chunks(n_samples, *rows)), file.probe
    assert all(0 < len(c.counts) <= n_samples and c.counts.flags.c_contiguous for c in chunks)
    times_ns = [
        probe.time_ns(chunk.first_sample + n) + chunk.offset_ns
        if chunk.time_ns is None
        else int(chunk.time_ns[n])
        for chunk in chunks
        for n in range(len(chunk.counts))
    ]
    return np.concatenate([c.counts for c in chunks])[:, : len(probe.electrodes)], times_ns


def ns(ticks):
    return [int(tick) * S // HZ for tick in ticks]


def _microvolts_by_neo(io, n_channels):
    """Those of the first stream, in all its segments, and when each segment starts."""
    io.parse_header()
    segments = range(io.segment_count(0))
    counts = np.concatenate([io.get_analogsignal_chunk(0, n, stream_index=0) for n in segments])
    scaled = io.rescale_signal_raw_to_float(counts, "float64", stream_index=0)
    for left_open in getattr(io, "_nsx_fids", {}).values():
        left_open.close()
    return scaled[:, :n_channels], [io.get_signal_t_start(0, n, 0) for n in segments]


def assert_as_neo_reads_it(file, io, n_channels):
    expected_uv, starts_s = _microvolts_by_neo(io, n_channels)
    counts, times_ns = samples_of(file, 1000)
    assert expected_uv.shape == (file.n_samples, n_channels)
    np.testing.assert_allclose(
        (counts * file.probe.uv_per_count)[:, :n_channels], expected_uv, 1e-6
    )
    assert times_ns[0] / S == pytest.approx(starts_s[0], abs=1e-6)
    return starts_s
