"""Live sorting, with templates that were made from other voltage."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bmiloop.detection.finder import SpikeFinder
from bmiloop.detection.voltage import Voltage
from bmiloop.errors import InputError
from bmiloop.messages import Health
from bmiloop.protocol.voltage import DetectSettings
from bmiloop.readers.templates import read_templates
from support.cli import bmiloop
from support.tetrodes import (
    RATE_HZ,
    UNITS,
    accuracy,
    add_spikes,
    chunked,
    find,
    noise,
    probe_of,
    save_baseline,
    tetrode,
)

PROBE = probe_of(5)


@pytest.fixture(scope="module")
def templates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("baseline")
    bmiloop("templates", *save_baseline(folder), "--out", folder / "templates.npz")
    return read_templates(folder / "templates.npz")


def test_each_unit_is_matched_in_new_voltage(templates):
    counts, trains = tetrode(4, seed=2)
    found = find(chunked(counts), PROBE, templates)
    assert min(accuracy(found.of(name), train) for name, train in trains.items()) > 0.96
    assert sum(name.endswith("#0") for _, name in found.spikes) < 10


@pytest.mark.parametrize(("first", "second"), ["ab", "ba", "ac", "cb"])
def test_two_spikes_that_overlap_are_both_found(templates, first, second):
    lags = np.arange(9, 54)  # from 0.3 ms
    samples, counts = 1500 + 400 * np.arange(len(lags)), noise(20_000, 5, seed=3)
    add_spikes(counts, samples, *UNITS[first])
    add_spikes(counts, samples + lags, *UNITS[second])
    found = find(chunked(counts.astype(np.int16)), PROBE, templates)
    assert accuracy(found.of(first), samples) > 0.95
    assert accuracy(found.of(second), samples + lags) > 0.95


def test_two_on_one_wire_at_nearly_one_time_may_go_unsorted_but_make_no_third(templates):
    lags = np.arange(45) % 17 - 8
    samples, counts = 1500 + 400 * np.arange(len(lags)), noise(20_000, 5, seed=3)
    add_spikes(counts, samples, *UNITS["a"])
    add_spikes(counts, samples + lags, *UNITS["b"])
    found = find(chunked(counts.astype(np.int16)), PROBE, templates)
    assert 20 < len(found.of("a")) <= 45 and 20 < len(found.of("b")) <= 45
    assert len(found.of("c")) == len(found.of("d")) == 0


@pytest.mark.parametrize("sizes", [[3, 16, 14, 2], [50, 25, 12, 6], [5, 2.5, 1, 0.5]])
def test_a_neuron_with_no_template_does_not_pass_for_one_that_has(templates, sizes):
    samples, counts = np.arange(1500, 19_000, 300), noise(20_000, 5, seed=4)
    add_spikes(counts, samples, sizes)
    found = find(chunked(counts.astype(np.int16)), PROBE, templates)
    assert sum(name in UNITS for _, name in found.spikes) <= 2
    assert sum(name.endswith("#0") for _, name in found.spikes) > len(samples) / 2


def test_the_smaller_spikes_of_a_burst_still_count(templates):
    counts, (sizes, _, width) = noise(20_000, 5, seed=5), UNITS["a"]
    firsts = np.arange(1500, 19_000, 1000)
    for index, share in enumerate((1, 0.85, 0.7)):
        add_spikes(counts, firsts + 90 * index, np.multiply(sizes, share), 0, width)
    assert len(find(chunked(counts.astype(np.int16)), PROBE, templates).of("a")) == 3 * len(firsts)


@pytest.fixture(scope="module")
def crowded(templates):
    counts, _ = tetrode(0.4, seed=6, rate_hz=150)
    counts[6000:6100, 1] = 0
    return counts, find([Voltage(0, counts)], PROBE, templates)


@settings(max_examples=15)
@given(st.lists(st.integers(3, 1500), min_size=1, max_size=6), st.booleans())
def test_it_does_not_matter_how_the_voltage_is_cut(templates, crowded, sizes, with_single_samples):
    counts, whole = crowded
    found = find(
        chunked(counts, [*sizes, 1, 1, 50] if with_single_samples else sizes), PROBE, templates
    )
    assert (found.spikes, found.gaps) == (whole.spikes, whole.gaps)
    assert all(len(whole.of(name)) > 30 for name in UNITS)


def test_a_unit_has_a_gap_when_another_channel_that_it_needs_is_flat(crowded):
    _, found = crowded
    assert {gap.electrode for gap in found.gaps} == {"ch0", "ch1", "ch3"}
    assert {gap.reason for gap in found.gaps} == {"ch1 was flat"}


def test_another_gain_than_the_baseline_s_is_an_alarm(templates):
    counts, _ = tetrode(1.1, seed=7)
    for gain, level in ((1, "ok"), (2, "alarm")):
        messages = find(chunked(counts * np.int16(gain)), PROBE, templates).messages
        assert [m.level for m in messages if isinstance(m, Health) and "noise" in m.part] == [level]


SITES_UM = np.float32([[0, 0], [32, 0], [0, 15], [32, 15], [0, 30]])


@pytest.mark.parametrize(
    ("probe", "keys", "words"),
    [
        (probe_of(6), {}, "on 5 channels, and this source has 6"),
        (probe_of(5, 25_000), {}, "at 30000 Hz, and this source samples at 25000"),
        (probe_of(5, serial="2"), {}, "on probe 1, and this is probe 2"),
        (probe_of(5, positions_um=SITES_UM + np.float32([0, 2880])), {}, "other sites"),
        (probe_of(5, positions_um=SITES_UM + np.float32([250, 0])), {}, "other sites"),
        (probe_of(5, positions_um=SITES_UM[::-1]), {}, "other sites"),
        (replace(PROBE, electrodes=("ch1", "ch2", "ch3", "ch4", "ch9")), {}, "other channels"),
        (probe_of(5, unused=("ch4",)), {}, "ch4 in use"),
        (PROBE, {"low_hz": 250}, "another filter. Add --set detect.low_hz=300"),
        (PROBE, {"reference": "median"}, "--set detect.reference=none"),
    ],
)
def test_templates_that_do_not_fit_are_refused(templates, probe, keys, words):
    templates = replace(templates, probe=probe_of(5, serial="1", positions_um=SITES_UM))
    with pytest.raises(InputError, match=words):
        SpikeFinder("source", probe, DetectSettings(**keys), templates)


def test_a_calibrated_rate_and_channels_that_count_from_1_fit(templates):
    probe = replace(probe_of(5, RATE_HZ + 0.7), electrodes=tuple(f"ch{n}" for n in range(1, 6)))
    units = SpikeFinder("source", probe, DetectSettings(), templates).units
    assert [(unit.name, unit.electrode) for unit in units[-2:]] == [("c", "ch4"), ("d", "ch5")]
