"""Voltage that is not the brain's must be a gap, and never silence or spikes."""

import numpy as np
import pytest

from bmiloop.detection.finder import SpikeFinder
from bmiloop.detection.voltage import Voltage
from bmiloop.messages import Health, Spikes
from bmiloop.protocol.voltage import DetectSettings
from support.tetrodes import accuracy, add_spikes, chunked, dense_probe, find, noise, probe_of

N_SAMPLES, N_CHANNELS = 15_000, 24
SAMPLES = np.arange(1200, N_SAMPLES - 200, 150)
PROBE = probe_of(N_CHANNELS)


def steady(n_samples=N_SAMPLES):
    """Channel 2 fires like a clock, and the others never."""
    counts = noise(n_samples, N_CHANNELS)
    add_spikes(counts, SAMPLES, [9], 2)
    return counts.astype(np.int16)


def assert_true_or_gap(found, start, stop, most_spoilt=2000):
    """Each spike is found or lies in a gap, no other is found, and the gap ends."""
    spoilt = found.spoilt("ch2", N_SAMPLES)
    assert spoilt[start:stop].all()
    assert spoilt.sum() < stop - start + most_spoilt
    true = [(sample, "ch2#0") for sample in SAMPLES.tolist() if not spoilt[sample + 1]]
    assert [name for _, name in found.spikes] == [name for _, name in true]
    assert np.abs(found.of("ch2#0") - [sample for sample, _ in true]).max() <= 2


@pytest.mark.parametrize("length", [30, 300, 3000])
@pytest.mark.parametrize(
    ("channels", "level", "reason"),
    [
        (slice(None), 0, "all channels were flat or zero"),
        (2, 0, "ch2 was flat"),
        (2, 32_767, "ch2 was saturated"),
        (2, -32_768, "ch2 was saturated"),
    ],
)
def test_a_flat_or_saturated_stretch_is_a_gap_and_its_edges_are_no_spikes(
    channels, level, reason, length
):
    counts = steady()
    counts[5000 : 5000 + length, channels] = level
    found = find(chunked(counts, [30]), PROBE)
    assert reason in {gap.reason for gap in found.gaps}
    assert_true_or_gap(found, 5000, 5000 + length, most_spoilt=1000 + length)


def test_another_channel_s_trouble_costs_the_target_nothing():
    counts = steady()
    counts[:, 9], counts[3000:, 11] = 0, 32_767
    found = find(chunked(counts), PROBE)
    assert {gap.electrode for gap in found.gaps} == {"ch9", "ch11"}
    assert len(found.gaps) < 20
    assert len(found.spikes) == len(found.of("ch2#0")) == len(SAMPLES)


def test_an_artefact_is_blanked_though_a_spike_on_a_few_channels_is_not():
    counts = steady().astype(float)
    add_spikes(counts, [6010], np.linspace(-60, 60, N_CHANNELS))
    found = find(chunked(counts.astype(np.int16)), PROBE)
    assert {gap.reason for gap in found.gaps} == {"an artefact reached many channels"}
    assert_true_or_gap(found, 6000, 6100, most_spoilt=300)
    counts = steady().astype(float)
    add_spikes(counts, [6080], [10] * 6, 10)
    assert not find(chunked(counts.astype(np.int16)), PROBE).gaps


def artefact_reports(messages):
    return [m for m in messages if isinstance(m, Health) and m.part == "source artefacts"]


def test_a_large_neuron_on_a_small_dense_probe_raises_an_alarm_whose_advice_works():
    counts, samples = dense_probe(seconds=10)
    (alarm,) = artefact_reports(find(chunked(counts), probe_of(32)).messages)
    assert alarm.level == "alarm" and "detect.artefact_sd=20" in alarm.text

    found = find(chunked(counts), probe_of(32), artefact_sd=20)
    assert not found.gaps and accuracy(found.of("ch16#0"), samples) == 1
    counts[9000:9010] += np.int16([1500, -1500] * 16)
    spoilt = find(chunked(counts), probe_of(32), artefact_sd=20).spoilt("ch16", len(counts))
    assert spoilt[9000:9100].all() and spoilt.sum() < 400


@pytest.mark.parametrize(("seconds", "levels"), [(5, []), (9, ["alarm", "ok"])])
def test_a_bout_of_artefacts_is_an_alarm_only_if_it_lasts(seconds, levels):
    counts = steady(540_000)
    for first in range(3000, seconds * 30_000, 6000):
        counts[first : first + 10] += np.int16([1500, -1500] * 12)
    reports = artefact_reports(find(chunked(counts), PROBE).messages)
    assert [each.level for each in reports] == levels


def test_lost_samples_are_a_gap_and_the_step_across_them_is_no_spike():
    counts = steady()
    counts[7000:] += np.int16(np.arange(N_CHANNELS) * 100)
    after = [v._replace(lost_because="too late") for v in chunked(counts[7000:], [30], 7000)]
    found = find([*chunked(counts[:5000]), *after], PROBE)
    assert [gap.reason for gap in found.gaps] == ["too late"]
    assert_true_or_gap(found, 5000, 7000, most_spoilt=400)


def test_a_count_that_begins_again_goes_on_from_its_offset():
    counts = steady()
    again = [v._replace(offset_ns=10**9) for v in chunked(counts)]
    found = find([*chunked(counts), *again], PROBE)
    (gap,) = found.gaps
    assert gap.start_ns < 500_000_000 and 10**9 < gap.stop_ns < 1_020_000_000
    samples = found.of("ch2#0")
    assert (samples[len(SAMPLES) :] - 30_000).tolist() == samples[: len(SAMPLES)].tolist()


def test_a_source_that_begins_with_zeros_runs_and_has_gaps_until_it_has_thresholds():
    counts = steady()
    counts[:4000] = 0
    found = find(chunked(counts), PROBE)
    first = next(message for message in found.messages if isinstance(message, Spikes))
    assert first.watermark_ns < 40_000_000
    assert_true_or_gap(found, 750, 4000, most_spoilt=5000)


def test_the_same_slow_wave_on_every_channel_has_no_spikes():
    wave = 30_000 * np.sin(np.arange(45_000) * 2 * np.pi / 30_000)
    assert not find(chunked(np.repeat(wave[:, None], N_CHANNELS, 1).astype(np.int16)), PROBE).spikes


def test_a_few_dead_channels_are_a_remark_and_all_are_an_alarm_while_it_lasts():
    counts = steady(150_000)
    counts[:, 9], counts[45_000:90_000] = 0, 0
    finder = SpikeFinder("source", PROBE, DetectSettings())
    messages = [message for voltage in chunked(counts) for message in finder.take(voltage)]
    reports = [m for m in messages if isinstance(m, Health) and m.part == "source channels"]
    assert [each.level for each in reports] == ["ok", "alarm", "ok", "ok"]  # ch9 takes a moment
    assert "ch9" in reports[-1].text and reports[-1] in finder.greeting
    assert [each.level for each in finder.advise()] == ["alarm"]


def test_voltage_that_the_kernel_would_misread_is_refused():
    finder = SpikeFinder("source", PROBE, DetectSettings())
    with pytest.raises(ValueError, match="fewer columns"):
        finder.take(Voltage(0, steady()[:, :20].copy()))


def test_voltage_may_be_a_view_with_strides_of_its_own():
    counts = steady()
    found = find(chunked(np.asfortranarray(counts)), PROBE)
    assert found.spikes == find(chunked(counts), PROBE).spikes != []
