"""The measures of a waveform, and what counts as drift."""

import numpy as np
import pytest

from bmiloop.detection.shapes import amplitude_uv, average, change_of_shape, compare, is_rested
from bmiloop.messages import Waveforms
from bmiloop.protocol import load_protocol
from bmiloop.rig.addresses import open_source
from bmiloop.rig.source import Setup, batches
from bmiloop.session.portraits import trails_of
from support.reference import MS
from support.shapes import noise_uv, spike_uv


def mean_of(rng, n_spikes, uv, sd_uv=10):
    uv = np.atleast_2d(uv)
    return average(uv + noise_uv(rng, (n_spikes, *uv.shape), sd_uv))


def test_the_amplitude_is_that_of_the_largest_channel():
    assert amplitude_uv(np.float32([[0, -30, 10], [5, -80, 25]])) == 105


def test_a_change_of_shape_is_the_sine_of_the_angle_between_two_waveforms():
    usual, wide = spike_uv()[None], spike_uv(width=1.15)[None]
    assert change_of_shape(0.5 * usual + 7, usual) < 0.01
    assert change_of_shape(np.roll(usual, 2), usual) < 0.01
    r = np.corrcoef(usual[0], wide[0])[0, 1]
    assert change_of_shape(wide, usual) == pytest.approx(np.sqrt(1 - r**2), abs=0.02)
    assert change_of_shape(-usual, usual) == 1


@pytest.mark.parametrize(
    ("now", "drift"),
    [
        (spike_uv(88), None),
        (spike_uv(70), "smaller"),
        (spike_uv(130), "larger"),
        (spike_uv(width=1.1), None),
        (spike_uv(width=1.7), "reshaped"),
    ],
)
def test_what_counts_as_drift(now, drift):
    rng = np.random.default_rng(0)
    assert compare(mean_of(rng, 50, now), mean_of(rng, 100, spike_uv())).drift() == drift


def test_a_neuron_that_moves_to_another_wire_of_a_tetrode_is_reshaped():
    rng, wires = np.random.default_rng(0), np.array([[1], [0.2], [0.5], [0.2]])
    before, after = (mean_of(rng, 50, gains * spike_uv()) for gains in (wires, wires[[2, 1, 0, 3]]))
    assert compare(after, before).drift() == "reshaped"


@pytest.mark.parametrize(("n_spikes", "sd_uv"), [(10, 25), (50, 40), (50, 150)])
def test_noise_is_no_drift(n_spikes, sd_uv):
    rng = np.random.default_rng(0)
    changes = [
        compare(mean_of(rng, n_spikes, spike_uv(), sd_uv), mean_of(rng, 100, spike_uv(), sd_uv))
        for _ in range(150)
    ]
    assert any(abs(change.amplitude) > 0.2 or change.shape > 0.3 for change in changes)
    assert not any(change.drift() for change in changes)


def test_few_flat_or_unlike_waveforms_are_not_compared():
    rng = np.random.default_rng(0)
    usual = mean_of(rng, 50, spike_uv())
    for other in (
        mean_of(rng, 9, spike_uv()),
        mean_of(rng, 50, np.zeros(48), sd_uv=0),
        mean_of(rng, 50, spike_uv()[:32]),
    ):
        assert compare(other, usual) is compare(usual, other) is None


def test_a_spike_is_rested_25_ms_after_the_last():
    train_ns = np.array([0, 24, 49, 200]) * MS
    assert is_rested(train_ns, train_ns).tolist() == [True, False, True, True]
    assert is_rested(train_ns + MS // 5, train_ns).tolist() == [True, False, True, True]


@pytest.mark.long
def test_real_units_do_not_drift_in_a_short_recording_and_are_seen_to_if_shrunk(shared):
    path = shared / "data/blackrock-nev/example_1.nev"
    source = open_source(Setup(str(path), load_protocol("bmi-only")))
    sent = [each for batch in batches(source) for each in batch if isinstance(each, Waveforms)]
    rng, n_tried, shrunk = np.random.default_rng(0), 0, []
    for number, unit in enumerate(source.units):
        for time_ns, uv, _ in trails_of(number, sent):
            if len(uv := uv[is_rested(time_ns, time_ns)]) < 20:
                continue
            n_tried += 1
            assert not compare(*map(average, np.array_split(uv, 2))).drift(), unit.name
            now, baseline = (uv[rng.integers(len(uv), size=n)] for n in (40, 60))
            if unit.kind == "sorted":
                shrunk.append(compare(average(now - 0.4 * uv.mean(0)), average(baseline)).drift())
    assert n_tried > 100
    assert shrunk.count("smaller") > 0.9 * len(shrunk)
