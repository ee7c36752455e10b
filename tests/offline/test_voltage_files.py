"""A file of voltage is a PATH like any other."""

import json
import subprocess
import sys

import numpy as np
import pytest

import bmiloop as api
from bmiloop.messages import Gap, Spikes, Waveforms
from bmiloop.protocol import load_protocol
from bmiloop.readers import read_recording
from bmiloop.rig.addresses import open_source
from bmiloop.rig.source import Setup, batches
from bmiloop.session.arrays import spike_trains
from support.cli import bmiloop, earned_ns, sets, sql
from support.formats.voltage import HZ, noise, with_spikes, write_nsx, write_ptp_nsx, write_spikeglx
from support.reference import MS, S, condition, read_trains

ROWS = np.arange(3000, 120_000, 700)  # of the planted spikes, at 43 Hz
LOCUST = {"raw.channels": 4, "raw.rate_hz": 15_000}


@pytest.fixture(scope="module")
def spikeglx(tmp_path_factory):
    """Four seconds from 3 s on the probe's clock. All is lost at 5 s, and ch3 is flat at 6 s."""
    counts = with_spikes(noise(121_000, 5), 1, ROWS)
    counts[:, -1] = 0
    counts[60_000:75_000] = [0, 0, 0, 0, 0x800]
    counts[90_000:105_000, 3] = 7
    return write_spikeglx(tmp_path_factory.mktemp("spikeglx"), counts)


def played(path, skip_ns=None, **keys):
    source = open_source(Setup(str(path), load_protocol("bmi-only", keys)))
    if skip_ns:
        source.skip_to(skip_ns)
    return [message for batch in batches(source) for message in batch]


def only(kind, messages):
    return [message for message in messages if isinstance(message, kind)]


def test_its_recording_has_the_planted_spikes_and_gaps(spikeglx):
    recording = read_recording(spikeglx)
    planted_ns = 3 * S + ROWS[(ROWS < 60_000) | (ROWS > 75_600)] * S // HZ
    assert spike_trains(recording)["ch1#0"] == pytest.approx(planted_ns, abs=0.1 * MS)
    ((start_ns, stop_ns, reason),) = recording.breaks
    assert 4990 * MS < start_ns <= 5 * S < 5500 * MS <= stop_ns < 5520 * MS
    assert reason == "SpikeGLX lost samples"
    ((name, spans),) = recording.unobserved.items()
    ((start_ns, stop_ns),) = spans
    assert name == "ch3#0" and 5990 * MS < start_ns <= 6 * S < 6500 * MS <= stop_ns < 6800 * MS


def test_info_replay_export_and_a_source_agree(spikeglx, tmp_path):
    facts = json.loads(bmiloop("info", spikeglx.parent, "--json").stdout)
    assert [facts["voltage"][key] for key in ("channels", "rate_hz", "samples")] == [4, HZ, 121_000]
    assert "4 channels at 30000 Hz, 121,000 samples (4.033 s)" in bmiloop("info", spikeglx).stdout
    bmiloop("export", spikeglx, "--csv", tmp_path / "csv")
    train = read_trains(tmp_path / "csv/spikes.csv")["ch1#0"]
    assert len(train) == facts["units"]["ch1#0"]

    bmiloop("replay", spikeglx, "--set", "target=ch1#0", "--out", folder := tmp_path / "S")
    bmiloop("verify", folder)
    session = api.open_session(folder)
    assert session.spikes["ch1#0"].tolist() == train
    assert session.ticks["count"].tolist() == list(
        condition(train, 3100 * MS, 7 * S, 1)[0].values()
    )
    assert earned_ns(folder)[0] == 3500 * MS
    # The session keeps the target's waveforms, and gives them when it is played in its turn.
    for path in (spikeglx, folder):
        messages = played(path)
        assert [ns for m in only(Spikes, messages) for ns in m.time_ns[m.unit == 1]] == train
        shown = [ns for m in only(Waveforms, messages) for ns in m.time_ns[m.unit == 1]]
        assert len(shown) > 0.9 * len(train) and set(shown) <= set(train)


def test_zeros_in_place_of_lost_samples_earn_nothing_as_silence(spikeglx, tmp_path):
    keys = {"target": "ch1#0", "rule.side": "below", "rule.origin_hz": 40, "threshold_hz": 20}
    bmiloop("replay", spikeglx, *sets(keys), "--out", tmp_path / "S")
    assert sql(tmp_path / "S", "SELECT min(count) FROM ticks") == [(0,)]
    assert earned_ns(tmp_path / "S") == []


def test_the_clock_of_a_source_goes_on_through_a_pause_and_can_skip_ahead(tmp_path):
    path = write_nsx(tmp_path / "a.ns6", [(0, noise(3000, 2)), (5 * HZ, noise(6000, 2))], [1, 2])
    messages = played(path)
    watermarks_ns = [each.watermark_ns for each in only(Spikes, messages)]
    assert np.diff(watermarks_ns).min() >= 0 and np.diff(watermarks_ns).max() <= 20 * MS
    (gap,) = only(Gap, messages)
    assert only(Spikes, messages[: messages.index(gap)])[-1].watermark_ns <= gap.start_ns
    assert (gap.reason, gap.start_ns < 100 * MS, gap.stop_ns > 5 * S) == ("recording paused", 1, 1)
    assert 5100 * MS < only(Spikes, played(path, skip_ns=5100 * MS))[0].watermark_ns < 5150 * MS


def test_a_spike_in_a_ptp_file_has_the_stamp_of_its_sample(tmp_path):
    stamps_ns = 1_700_000_000 * S + np.arange(6000) * 33_320
    path = write_ptp_nsx(tmp_path / "a.ns6", stamps_ns, with_spikes(noise(6000, 2), 0, [5000]))
    recording = read_recording(path)
    assert spike_trains(recording)["ch1#0"].tolist()[0] in stamps_ns[4998:5003]
    assert recording.breaks == ()


@pytest.mark.parametrize("n_samples", [1, 300, 3000])
def test_a_very_short_file_is_described_and_its_replay_says_why_nothing_happens(
    tmp_path, n_samples
):
    noise(n_samples, 2).tofile(path := tmp_path / "a.bin")
    layout = "--set", "raw.channels=2", "--sample-rate", HZ
    done = bmiloop("info", path, *layout)
    assert "0 spikes of 2 units" in done.stdout and "2 channels at 30000 Hz" in done.stdout
    assert ("too little voltage" in done.stderr) == (n_samples < 3000)
    bmiloop("export", path, *layout, "--csv", tmp_path / "csv")
    done = bmiloop("replay", path, *layout, "--set", "target=ch0#0", "--out", tmp_path / "S")
    assert "before its first window of 400 ms is full" in done.stderr


@pytest.mark.parametrize(
    ("words", "problem"),
    [
        ("replay --set target=ch9#0 --out S", "Choose from: ch0#0, ch1#0, ch2#0, ch3#0."),
        ("info --set target=a", "only the raw. and detect. keys"),
        ("info --set detect.treshold_sd=4", "detect.threshold_sd"),
    ],
)
def test_a_wrong_target_or_key_is_refused(spikeglx, tmp_path, words, problem):
    assert problem in bmiloop(*words.split(), spikeglx, status=2, cwd=tmp_path).stderr
    assert not (tmp_path / "S").exists()


@pytest.mark.long
def test_a_real_tetrode_is_calibrated_analysed_and_exported(shared, tmp_path):
    trial = shared / "data/raw-locust-tetrode/locust_trial_01.raw"
    (path := tmp_path / "a.raw").write_bytes(trial.read_bytes() * 3)  # long enough for a verdict
    counts = [
        sum(read_recording(path, settings=LOCUST | {"detect.threshold_sd": sd}).spike_counts)
        for sd in (4.5, 8)
    ]
    assert counts[0] > 2 * counts[1] > 100
    keys = sets(LOCUST | {"target": "ch1#0"})
    bmiloop("calibrate", path, *keys, "--out", tmp_path / "c")
    found = json.loads((tmp_path / "c/results.json").read_text())
    bmiloop(
        "replay",
        path,
        *keys,
        *sets({"threshold_hz": found["threshold_hz"]}),
        "--out",
        tmp_path / "S",
    )
    assert len(earned_ns(tmp_path / "S")) == round(found["rewards_per_min"] * 85.9 / 60) > 0

    (blocks := tmp_path / "blocks.csv").write_text("kind,start_s,stop_s\nrest,1,27\nbmi,27,85\n")
    options = "--target", "ch1#0", "--blocks", blocks, "--resamples", 20, "--out", tmp_path / "a"
    bmiloop("analyze", "conditioning", path, *sets(LOCUST), *options)
    target = json.loads((tmp_path / "a/results.json").read_text())["target"]
    same = api.analyze("conditioning", path, target="ch1#0", blocks=blocks, settings=LOCUST)
    train = api.open_session(tmp_path / "S").spikes["ch1#0"]
    baseline_hz = np.count_nonzero((train >= S) & (train < 27 * S)) / 26
    assert target["baseline_hz"] == same["target"]["baseline_hz"] == pytest.approx(baseline_hz)
    bmiloop("export", path, *sets(LOCUST), "--nwb", tmp_path / "a.nwb")
    assert sum(read_recording(tmp_path / "a.nwb").spike_counts) > counts[1]


@pytest.mark.long
def test_run_plays_a_file_through_its_pause_and_decides_as_replay_does(start_run, tmp_path):
    counts = with_spikes(noise(60_000, 2), 0, ROWS[:80])
    path = write_nsx(tmp_path / "a.ns6", [(0, counts), (9 * HZ, counts)], [1, 2])
    run = start_run("bmi-only", "--source", path, "--set", "target=ch1#0", wait=False)
    run.finish()
    bmiloop("replay", path, "--set", "target=ch1#0", "--out", tmp_path / "S")
    ticks = "SELECT time_ns, count FROM ticks"
    assert sql(run.folder, ticks) == sql(tmp_path / "S", ticks) != []
    assert sql(run.folder, "SELECT 1 FROM gaps WHERE reason LIKE '%restarted%'") == []


@pytest.mark.long
def test_a_file_of_spikes_loads_nothing_of_detection(shared):
    script = """
import pathlib, sys
from bmiloop.readers import read_recording
read_recording(pathlib.Path(sys.argv[1]))
assert not {"numba", "pydantic"} & set(sys.modules)
import bmiloop.cli.files, bmiloop.cli.replay, bmiloop.rig.addresses
assert "bmiloop.detection.finder" not in sys.modules
"""
    path = shared / "data/blackrock-nev/example_1.nev"
    subprocess.run([sys.executable, "-c", script, path], check=True)
