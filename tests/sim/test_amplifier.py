"""The simulated array's waveforms and voltage."""

import numpy as np
import pytest

import bmiloop as api
from bmiloop.detection.voltage import Voltage
from bmiloop.messages import Samples, Spikes, Waveforms
from bmiloop.protocol import load_protocol
from bmiloop.rig.rendering import as_voltage
from bmiloop.rig.source import Setup
from bmiloop.sim.cortex.subject import Subject
from support.cli import bmiloop, sets
from support.cortex import SMALL
from support.reference import MS, S

READS = 30


def subject(wants_voltage=False, **keys):
    protocol = load_protocol("demo", SMALL | {f"sim.{key}": str(v) for key, v in keys.items()})
    return Subject(Setup("sim", protocol, 3, longest_slice_ms=100, wants_voltage=wants_voltage))


def read_all(read, kind):
    return [message for _ in range(READS + 1) for message in read() if isinstance(message, kind)]


def joined(batches):
    return [np.concatenate([getattr(b, name) for b in batches]) for name in ("time_ns", "unit")]


def test_every_spike_has_a_waveform_like_that_in_the_voltage():
    time_ns, unit = joined(read_all(subject(drift_halving_s=1).read, Spikes))
    source = subject()
    batches = read_all(source.read, Waveforms)
    np.testing.assert_equal(joined(batches), [time_ns, unit])

    voltage = as_voltage(subject(wants_voltage=True, voltage=True))
    uv = np.concatenate([chunk.counts for chunk in read_all(voltage.read_voltage, Voltage)]) / 4
    uv -= np.median(uv, axis=0)
    busiest = np.bincount(unit[[source.units[n].kind == "sorted" for n in unit]]).argmax()
    its = (unit == busiest) & (time_ns > MS) & (time_ns < 2900 * MS)
    rows = np.rint(time_ns[its] * 30e-6).astype(int)[:, None] + np.arange(-12, 36)
    channel = voltage.probe.electrodes.index(source.units[busiest].electrode)
    waveforms = np.concatenate([batch.in_uv() for batch in batches])[its, 0]
    np.testing.assert_allclose(waveforms.mean(axis=0), uv[rows, channel].mean(axis=0), atol=12)
    assert waveforms[:, 0].std() == pytest.approx(8, rel=0.25)


@pytest.mark.long
def test_voltage_goes_through_detection_and_no_tick_waits_for_another_slice():
    truth, source = subject(), subject(voltage=True)
    time_ns, unit = joined(read_all(truth.read, Spikes))
    messages = read_all(source.read, Spikes | Samples)
    batches = [message for message in messages if isinstance(message, Spikes)]
    assert all(0 <= batch.watermark_ns % (100 * MS) <= MS for batch in batches[-READS:])
    hand_ns = np.concatenate([m.time_ns for m in messages if getattr(m, "signal", "") == "hand"])
    assert set(np.diff(hand_ns)) == {10 * MS}

    found_ns, channel = joined(batches)
    errors_ns = [
        np.abs(found_ns[source.units.index(on) == channel] - ns).min()
        for ns, n in zip(time_ns, unit, strict=True)
        if truth.units[n].kind == "sorted" and ns > S // 10
        for on in source.units
        if on.electrode == truth.units[n].electrode
    ]
    assert len(errors_ns) > 500
    assert np.mean(np.array(errors_ns) < MS // 5) > 0.93


@pytest.mark.long
def test_templates_of_one_run_sort_the_next(tmp_path):
    templates, options = tmp_path / "sim.npz", [*sets(SMALL), "--seed", 3]
    bmiloop("templates", "sim", *options, "--seconds", 40, "--out", templates)
    keys = {"sim.voltage": "true", "detect.templates": templates, "duration_s": 100}
    bmiloop("simulate", "demo", *options, *sets(keys), "--out", tmp_path / "S")
    bmiloop("verify", tmp_path / "S")
    session = api.open_session(tmp_path / "S")
    assert np.mean(np.diff(session.spikes[session.target]) < 1.9 * MS) < 0.01
    assert (session.trials["outcome"][session.trials["block"] == "movement1"] == "rewarded").any()
