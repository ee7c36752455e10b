"""Made-up voltage, checked against the spikes that went in."""

from itertools import pairwise

import numpy as np
import pytest

from bmiloop.detection.voltage import Voltage
from bmiloop.errors import InputError
from bmiloop.messages import End, Gap, Reward
from bmiloop.rig.rendering import as_voltage
from bmiloop.rig.source import Setup, Source
from bmiloop.units import Unit
from support.bench import protocol, spikes
from support.reference import MS, S

NAMES = "ch10#1", "ch2#0", "ch2#1", "ch2#2", "ch2#3", "ch2#4"
SAMPLES = np.arange(100, 59_000, 101)


class Scripted(Source):
    def __init__(self, reads, names, seed, sim):
        super().__init__(Setup("script", protocol(sim=sim), seed))
        self.units = [*map(Unit.named, names)]
        self.reads, self.cues = iter([*reads, [End("Done.")]]), []

    def read(self):
        return next(self.reads)

    def cue(self, cue):
        self.cues.append(cue)


def render(samples=(), unit=0, edges_ms=(0, 2000), names=NAMES, seed=1, zero_ns=0, gaps=(), **sim):
    """The voltage in microvolts, as (sample, channel)."""
    time_ns = zero_ns + np.int64(samples) * S // 30_000
    unit, edges_ns = np.broadcast_to(unit, len(time_ns)), zero_ns + np.array(edges_ms) * MS
    reads = [[*gaps, spikes(int(edges_ns[0]))]]
    for start_ns, stop_ns in pairwise(edges_ns.tolist()):
        inside = (start_ns <= time_ns) & (time_ns < stop_ns)
        reads.append([spikes(stop_ns, time_ns[inside], unit[inside])])
    source = as_voltage(Scripted(reads, names, seed, sim))
    *chunks, end = (item for _ in range(len(reads) + 1) for item in source.read_voltage())
    assert isinstance(end, End)
    assert all(isinstance(chunk, Voltage) and chunk.counts.dtype == np.int16 for chunk in chunks)
    assert source.probe.time_ns(chunks[0].first_sample) == zero_ns
    assert all(a.first_sample + len(a.counts) == b.first_sample for a, b in pairwise(chunks))
    return np.concatenate([chunk.counts for chunk in chunks]) * source.probe.uv_per_count


def snippets(unit, channel=0, **options):
    """The unit's spikes with the background taken off, each from 20 samples before its time."""
    clean = render(SAMPLES, unit, **options) - render(**options)
    assert not np.delete(clean, channel, axis=1).any()
    return clean[SAMPLES[:, None] + np.arange(-20, 50), channel]


@pytest.mark.parametrize("zero_ns", [0, 1_700_000_000 * S])
def test_each_trough_is_at_its_spikes_sample_on_its_electrodes_channel(zero_ns):
    for unit, channel in enumerate([1, 0, 0, 0, 0, 0]):
        assert set(snippets(unit, channel, zero_ns=zero_ns).argmin(axis=1)) == {20}


def test_an_electrodes_units_differ_in_size_and_shape_and_vary_from_spike_to_spike():
    unsorted, *units = (snippets(unit) for unit in range(1, 6))
    means = np.array([each.mean(axis=0) for each in units])
    depths = np.sort(-means.min(axis=1))
    assert -unsorted.mean(axis=0).min() < 60 < 80 < depths[0] < depths[-1] < 255
    assert (depths[1:] / depths[:-1]).min() > 1.1
    assert np.corrcoef(means)[np.triu_indices(4, 1)].max() < 0.97
    assert units[0][:, 20].std() / -means[0, 20] == pytest.approx(0.05, abs=0.01)


def test_a_shape_depends_on_the_seed_and_the_units_name_alone():
    mean = snippets(3).mean(axis=0)
    np.testing.assert_allclose(snippets(0, names=["ch2#2"]).mean(axis=0), mean, atol=1.5)
    assert np.abs(snippets(3, seed=2).mean(axis=0) - mean).max() > 10


def test_the_background_has_offsets_common_hum_and_noise_of_its_own():
    uv = render(names=[f"ch{n}#1" for n in range(32)])[:54_000]
    assert uv.mean(axis=0).std() > 50
    uv -= uv.mean(axis=0)
    common = uv.mean(axis=1)
    assert np.fft.rfftfreq(len(uv), 1 / 30_000)[np.abs(np.fft.rfft(common)).argmax()] == 50
    own = uv - common[:, None]
    np.testing.assert_allclose(own.std(axis=0), 10, rtol=0.05)
    assert np.abs(np.corrcoef(own.T)[np.triu_indices(32, 1)]).max() < 0.08


def test_batches_make_no_difference_and_only_the_lead_of_a_spike_is_held_back():
    rng = np.random.default_rng(0)
    samples, unit = np.sort(rng.integers(0, 6000, 400)), rng.integers(0, 6, 400)
    whole = render(samples, unit, (0, 200), drift_halving_s=0.3)
    np.testing.assert_array_equal(render(samples, unit, range(201), drift_halving_s=0.3), whole)
    assert len(whole) == 6000 - 12


def test_drift_counts_from_the_sources_start_and_halves_and_widens_a_spike():
    uv = snippets(2, zero_ns=500 * S, drift_start_s=0.9, drift_halving_s=1)
    early, late = uv[SAMPLES < 27_000].mean(axis=0), uv[abs(SAMPLES - 57_000) < 1900].mean(axis=0)
    assert late[20] / early[20] == pytest.approx(0.5, abs=0.02)
    assert late[23] / late[20] > early[23] / early[20] + 0.1


def test_a_gap_becomes_zeros_and_not_silence():
    gaps = Gap("source", 15 * MS, 25 * MS, "lost"), Gap("source", 40 * MS, 55 * MS, "lost", "ch10")
    expected = render(edges_ms=(0, 80))
    expected[450:750] = expected[1200:1650, 1] = 0
    np.testing.assert_array_equal(render(edges_ms=range(0, 81, 10), gaps=gaps), expected)


def test_spikes_on_top_of_each_other_saturate_and_a_new_unit_is_left_out():
    assert render([90] * 100, 2, (0, 10))[90, 0] == -32_767 / 4
    np.testing.assert_array_equal(render([90], len(NAMES), (0, 10)), render(edges_ms=(0, 10)))


def test_cues_are_passed_on_and_voltage_stays_as_it_is():
    source, reward = Scripted([], NAMES, 0, {}), Reward(0, 1, None, "manual", 100, None)
    voltage = as_voltage(source)
    voltage.cue(reward)
    assert source.cues == [reward]
    assert as_voltage(voltage) is voltage
    with pytest.raises(InputError, match="names no units"):
        as_voltage(Scripted([], [], 0, {}))
