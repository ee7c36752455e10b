"""Detection against SciPy, on made-up and on real voltage."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bmiloop.detection.voltage import Probe, Voltage, number_electrodes
from bmiloop.messages import ElectrodeSettings, Spikes, Waveforms
from support import tetrodes
from support.tetrodes import RATE_HZ, add_spikes, chunked, filter_by_scipy, find, noise, probe_of

NOISE_S = 0.1


def busy(n_channels, n_samples=12_000, columns=0):
    rng = np.random.default_rng(n_channels)
    counts = noise(n_samples, n_channels + columns)
    for channel in range(n_channels):
        add_spikes(counts, tetrodes.train(rng, n_samples, 40), [rng.uniform(4, 12)], channel)
    return counts.round().astype(np.int16)


def assert_as_scipy(counts, probe, reference, least, **settings):
    found = find(chunked(counts), probe, reference=reference, noise_s=NOISE_S, **settings)
    band = {key: value for key, value in settings.items() if key.endswith("_hz")}
    filtered = filter_by_scipy(counts, probe, reference, **band)
    logged = {
        m.electrode: m.threshold_uv for m in found.messages if isinstance(m, ElectrodeSettings)
    }
    threshold_uv = np.array([logged.get(name, -np.inf) for name in probe.electrodes])
    n_noise = round(NOISE_S * probe.rate_hz)
    noise_uv = np.array([np.median(np.abs(uv[uv != 0])) for uv in filtered[:n_noise].T]) / 0.6745
    assert threshold_uv[probe.in_use] == pytest.approx(-5 * noise_uv[probe.in_use], rel=0.03)

    def compared(sample):  # from when the thresholds are final
        return n_noise + 100 < sample < len(counts) - 40

    expected = tetrodes.detect_by_scipy(
        filtered, threshold_uv, probe.rate_hz, settings.get("dead_ms", 1.6)
    )
    expected = sorted((s, f"ch{channel}#0") for s, channel in expected if compared(s))
    assert len(expected) >= least
    assert [spike for spike in found.spikes if compared(spike[0])] == expected
    assert not found.gaps
    return found, filtered


@pytest.mark.parametrize(
    ("n_channels", "reference"),
    [(1, "none"), (16, "average"), (17, "median"), (32, "median"), (45, "average")],
)
def test_the_spikes_are_scipy_s_for_any_number_of_channels(n_channels, reference):
    assert_as_scipy(busy(n_channels), probe_of(n_channels), reference, least=4 * n_channels)


def test_so_they_are_with_other_settings_an_odd_rate_unused_sites_and_a_status_word():
    counts = busy(20, columns=1)
    counts[:, 3], counts[:, 20] = 32_767, 64
    probe = probe_of(20, 30_000.123456, unused=("ch3",))
    assert_as_scipy(counts, probe, "average", 60, low_hz=500, high_hz=3000, dead_ms=10)


@pytest.mark.long  # It compiles the kernel for another type.
def test_so_they_are_for_floats_and_a_nan_is_a_gap_that_ends():
    counts, probe = busy(20).astype(np.float32), probe_of(20, dtype="float32", rail=np.inf)
    whole, _ = assert_as_scipy(counts, probe, "none", 60)
    counts[5000, 2] = np.nan
    found = find(chunked(counts), probe, reference="none", noise_s=NOISE_S)
    assert {gap.electrode for gap in found.gaps} == {"ch2"}
    late = [[s for s in each.of("ch2#0") if s > 6000] for each in (found, whole)]
    assert late[0] == late[1] != []


def test_so_they_are_on_a_real_probe(shared):
    path = shared / "data/raw-neuropixels/first_96_channels.dat"
    counts = np.fromfile(path, np.int16).reshape(-1, 97)
    probe = Probe(number_electrodes(96), RATE_HZ, np.full(96, 0.763, "f"))
    assert_as_scipy(counts, probe, "median", least=100)


def test_so_they_are_on_a_real_tetrode(shared):
    path = shared / "data/raw-locust-tetrode/locust_trial_01.raw"
    counts = np.fromfile(path, np.int16).reshape(-1, 4)[:150_000]
    assert_as_scipy(counts, probe_of(4, 15_000), "none", least=250)


def test_a_waveform_is_the_filtered_voltage_about_its_trough():
    found, filtered = assert_as_scipy(busy(3), probe_of(3), "none", least=12)
    shapes = [message for message in found.messages if isinstance(message, Waveforms)]
    assert sum(len(each.unit) for each in shapes) > 12
    for each in shapes:
        for time_ns, channel, uv in zip(each.time_ns, each.unit, each.in_uv(), strict=True):
            sample = probe_of(3).sample_at(int(time_ns))
            assert uv[0] == pytest.approx(filtered[sample - 15 : sample + 30, channel], abs=0.3)


def test_the_noise_is_not_raised_by_spikes_and_is_then_fixed():
    counts = noise(60_000, 2)
    add_spikes(counts, np.arange(1500, 59_000, 900), [30])
    counts[40_000:, 1] += np.random.default_rng(1).normal(0, 60, 20_000)
    found = find(chunked(counts.astype(np.int16)), probe_of(2))
    busy_uv, quiet_uv = (m.threshold_uv for m in found.messages if isinstance(m, ElectrodeSettings))
    assert busy_uv == pytest.approx(quiet_uv, rel=0.15)
    assert len(found.of("ch1#0")) > 200  # A threshold that followed the noise would give none.


def test_times_are_exact_after_days_at_a_calibrated_rate():
    counts, first, probe = busy(2), 30_000 * 86_400 * 30, probe_of(2, 29_999.941586)
    voltages = [
        each._replace(offset_ns=700_000_000) for each in chunked(counts, first_sample=first)
    ]
    batches = [m for m in find(voltages, probe).messages if isinstance(m, Spikes)]
    samples = [first + sample for sample, _ in find(chunked(counts), probe).spikes]
    exact_ns = [sample * 10**15 // 29_999_941_586 + 700_000_000 for sample in samples]
    assert sorted(np.concatenate([batch.time_ns for batch in batches])) == exact_ns != []


def test_a_spike_has_its_own_sample_s_stamp_where_the_source_gives_them():
    counts = busy(2)
    stamps_ns = 10**18 + np.cumsum(np.random.default_rng(0).integers(30_000, 37_000, len(counts)))
    voltages = [
        each._replace(time_ns=stamps_ns[each.first_sample :][: len(each.counts)])
        for each in chunked(counts, (7, 100, 1))
    ]
    batches = [m for m in find(voltages, probe_of(2)).messages if isinstance(m, Spikes)]
    samples = [sample for sample, _ in find(chunked(counts), probe_of(2)).spikes]
    assert sorted(np.concatenate([b.time_ns for b in batches])) == stamps_ns[samples].tolist() != []


def test_a_chunk_with_more_spikes_than_the_kernel_has_room_for_loses_none():
    counts, probe = noise(40_000, 32).astype(np.int16), probe_of(32)
    options = {"threshold_sd": 2, "artefact_share": 1, "noise_s": 0.025}
    whole = find([Voltage(0, counts)], probe, **options)
    assert len(whole.spikes) > 10_000
    assert whole.spikes == find(chunked(counts), probe, **options).spikes


@pytest.fixture(scope="module")
def troubled():
    """Voltage with every kind of fault, and what is found in it when it comes in one piece."""
    counts = busy(20, 9000)
    counts[2000:2400, 5], counts[3000, 7], counts[4000:4300] = 17, 32_767, 0
    counts[6000:6010] += np.int16([1500, -1500] * 10)
    return counts, find([Voltage(0, counts)], probe_of(20), noise_s=NOISE_S)


@settings(max_examples=20)
@given(st.lists(st.integers(3, 1500), min_size=1, max_size=6), st.booleans())
def test_it_does_not_matter_how_the_voltage_is_cut(troubled, sizes, with_single_samples):
    counts, whole = troubled
    sizes = [*sizes, 1, 1, 50] if with_single_samples else sizes
    found = find(chunked(counts, sizes), probe_of(20), noise_s=NOISE_S)
    assert (found.spikes, found.gaps) == (whole.spikes, whole.gaps)
    assert len(whole.spikes) > 50
    assert len({gap.reason for gap in whole.gaps}) == 4


@pytest.mark.long
@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="needs an x86 processor")
def test_all_of_this_holds_on_a_processor_with_no_vector_extensions(tmp_path):
    """It has 8 lanes, as with AVX2 or on ARM, where AVX-512 has 16."""
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-q", Path(__file__).parent]
    subprocess.run(command, env=os.environ | plain, check=True)
