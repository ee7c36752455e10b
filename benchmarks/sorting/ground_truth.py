"""SpikeInterface's ground truth, saved as a rig would record it: int16, with hum and offsets."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from probeinterface import generate_multi_columns_probe
from spikeinterface.core import generate_ground_truth_recording
from spikeinterface.generation import generate_drifting_recording

RATE_HZ, N_CHANNELS, N_UNITS = 30_000, 384, 200
UV_PER_COUNT = 0.78
BASELINE_S, TEST_S = 45, 20
LAYOUT = {"raw.channels": N_CHANNELS, "raw.rate_hz": RATE_HZ, "raw.uv_per_count": UV_PER_COUNT}


class Truth(NamedTuple):
    """A stretch of voltage, and what is in it."""

    raw: Path
    spikes: Path  # a table, with times from the stretch's beginning
    size: dict[str, float]  # each unit's trough, as a multiple of the noise before any filter


def make_plain(folder):
    """A baseline and a test from `generate_ground_truth_recording`: white noise, units at 15 Hz."""
    recording, sorting = generate_ground_truth_recording(
        [BASELINE_S + TEST_S], RATE_HZ, num_units=N_UNITS, probe=make_probe(), seed=1
    )
    depth = -recording.templates.min(axis=(1, 2)) / 5  # Its noise is 5 µV.
    return [
        save(folder / "plain-baseline", recording, sorting, depth, 0, BASELINE_S),
        save(folder / "plain-test", recording, sorting, depth, BASELINE_S, BASELINE_S + TEST_S),
    ]


def make_drifting(folder, drifts_um):
    """A baseline, and a test for each drift: correlated noise, and amplitudes that vary by 10%.

    The probe has moved by the whole drift throughout a test, and not at all during the baseline.
    """
    duration_s = BASELINE_S + TEST_S * len(drifts_um)
    steps_um = np.array([[0.0, drift_um] for drift_um in drifts_um])
    moved_um = np.repeat([[0.0, 0.0], *steps_um], [BASELINE_S, *[TEST_S] * len(steps_um)], axis=0)
    factors = np.ones((N_UNITS, 1))
    _, recording, sorting, extras = generate_drifting_recording(
        N_UNITS,
        duration_s,
        RATE_HZ,
        probe=make_probe(),
        displacement_data=(None, moved_um[:, :, None], factors, 1.0, steps_um),
        generate_sorting_kwargs={"firing_rates": (2.0, 20.0), "refractory_period_ms": 4.0},
        generate_noise_kwargs={"noise_levels": 7.0, "spatial_decay": 25.0},
        amplitude_std=0.1,
        extra_outputs=True,
        seed=2,
    )
    depth = -extras["templates"].templates_array.min(axis=(1, 2)) / 7
    truths = [save(folder / "drift-baseline", recording, sorting, depth, 0, BASELINE_S)]
    for index, drift_um in enumerate(drifts_um):
        start_s = BASELINE_S + index * TEST_S
        stem = folder / f"drift-{drift_um}"
        truths.append(save(stem, recording, sorting, depth, start_s, start_s + TEST_S))
    return truths


def make_probe(n_channels=N_CHANNELS):
    """Two columns, 32 µm apart, with a row every 15 µm, as on Neuropixels 2.0."""
    probe = generate_multi_columns_probe(2, n_channels // 2, xpitch=32, ypitch=15)
    probe = probe.get_slice(np.lexsort(probe.contact_positions.T))
    probe.set_device_channel_indices(np.arange(n_channels))
    return probe


def save(stem, recording, sorting, depth, start_s, stop_s):
    """Write a stretch and its spikes, unless they are there from an earlier run."""
    sizes = {f"u{index}": float(size) for index, size in enumerate(depth)}
    truth = Truth(stem.with_suffix(".dat"), stem.with_suffix(".csv"), sizes)
    if truth.spikes.exists():
        return truth
    rng = np.random.default_rng(0)
    offsets_uv, hum_uv = rng.normal(0, 500, N_CHANNELS), rng.normal(100, 20, N_CHANNELS)
    phase = 2 * np.pi * 60 * np.arange(RATE_HZ) / RATE_HZ
    added_uv = np.outer(np.sin(phase) + 0.2 * np.sin(3 * phase), hum_uv) + offsets_uv
    with truth.raw.open("wb") as file, warnings.catch_warnings(action="ignore"):
        for second in range(start_s, stop_s):
            uv = recording.get_traces(0, second * RATE_HZ, (second + 1) * RATE_HZ) + added_uv
            file.write(np.round(uv / UV_PER_COUNT).astype(np.int16).tobytes())
    write_spikes(truth.spikes, sorting, start_s, stop_s)
    return truth


def write_spikes(path, sorting, start_s, stop_s):
    """A table of the spikes between these times."""
    spikes = sorting.to_spike_vector()
    time_s = spikes["sample_index"] / RATE_HZ - start_s
    kept = (time_s >= 0) & (time_s < stop_s - start_s)
    rows = (
        f"u{u},{t:.6f}\n" for u, t in zip(spikes["unit_index"][kept], time_s[kept], strict=True)
    )
    path.write_text("unit,time_s\n" + "".join(rows))
