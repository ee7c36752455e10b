"""Known spikes, added to half a second of a real Neuropixels recording."""

import numpy as np
from spikeinterface.core import generate_ground_truth_recording

from sorting.ground_truth import BASELINE_S, RATE_HZ, TEST_S, Truth, make_probe, write_spikes

N_CHANNELS, N_UNITS = 96, 50
UV_PER_COUNT = 0.763
NOISE_UV = 20  # after a median reference, before any filter
LAYOUT = {"raw.channels": N_CHANNELS, "raw.rate_hz": RATE_HZ, "raw.uv_per_count": UV_PER_COUNT}


def make_hybrid(folder, data):
    """A baseline on the first half of the noise, and a test on the second.

    Each half is played forwards and backwards in turn, so that it has no step. The recording's own
    spikes stay in it, as neurons with no template.
    """
    noise = np.fromfile(data / "raw-neuropixels/first_96_channels.dat", np.int16)
    halves = np.split(noise.reshape(-1, N_CHANNELS + 1)[:, :N_CHANNELS], 2)
    spikes, sorting = generate_ground_truth_recording(
        [BASELINE_S + TEST_S],
        RATE_HZ,
        num_units=N_UNITS,
        probe=make_probe(N_CHANNELS),
        noise_kwargs={"noise_levels": 0.0, "strategy": "tile_pregenerated"},
        upsample_factor=4,  # so that spikes fall between samples
        seed=3,
    )
    size = np.linspace(5, 20, N_UNITS)
    depth_uv = -spikes.templates.min(axis=(1, 2, 3))
    spikes.templates *= (size * NOISE_UV / depth_uv)[:, None, None, None]  # It shares this array.
    sizes = {f"u{index}": each for index, each in enumerate(size)}
    truths, start_s = [], 0
    for name, half, length_s in zip(
        ("baseline", "test"), halves, (BASELINE_S, TEST_S), strict=True
    ):
        truth = Truth(folder / f"real-{name}.dat", folder / f"real-{name}.csv", sizes)
        there_and_back = np.vstack([half, half[::-1]])
        counts = np.resize(there_and_back, (length_s * RATE_HZ, N_CHANNELS))
        added_uv = spikes.get_traces(0, start_s * RATE_HZ, (start_s + length_s) * RATE_HZ)
        (counts + np.round(added_uv / UV_PER_COUNT).astype(np.int16)).tofile(truth.raw)
        write_spikes(truth.spikes, sorting, start_s, start_s + length_s)
        truths.append(truth)
        start_s += length_s
    return truths
