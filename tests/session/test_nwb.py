import json
import sys
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest
from numba.extending import is_jitted
from nwbinspector import Importance, inspect_nwbfile_object
from pynwb import NWBHDF5IO, NWBFile, validate

from bmiloop import open_session
from bmiloop.errors import InputError
from bmiloop.messages import Connected, Samples
from bmiloop.offline.runner import run_offline
from bmiloop.readers import read_recording
from bmiloop.session.arrays import spike_trains
from bmiloop.session.contents import as_recording
from bmiloop.session.layout import Meta
from bmiloop.session.log import SessionLog
from bmiloop.session.nwb import export_nwb
from bmiloop.session.nwb_subject import SubjectDetails
from support.bench import new_unit, protocol, spikes
from support.cli import bmiloop, write_table
from support.reference import MS, S
from support.waveforms_session import NARROW, WIDE, neuron, write_session

DETAILS = SubjectDetails("M1", "Macaca mulatta", "F", "P6Y")
BLOCKS = [
    {"label": "reach", "kind": "movement", "duration_s": 8},
    {"label": "7", "kind": "bmi", "duration_s": 6},  # a label that could be taken for a number
]


def inputs():
    """Three units, and a hand that trembles at the origin, so that no reach is finished."""
    rng = np.random.default_rng(0)
    yield from (Connected("source", "bench", "spikes"), *map(new_unit, ["a", "ch1#0", "ch1#255"]))
    yield spikes(0)
    for start_ns in range(0, 15 * S, 100 * MS):
        hand = np.float32([*rng.normal(0, 0.1, 3), 2])
        yield Samples("source", "hand", np.array([start_ns]), hand)
        time_ns = np.sort(rng.integers(start_ns, start_ns + 100 * MS, 4))
        yield spikes(start_ns + 100 * MS, time_ns, rng.integers(0, 3, 4))


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nwb")
    keys = protocol(subject="M1", threshold_hz=15, blocks=BLOCKS).model_dump(mode="json")
    run_offline(folder / "S", Meta("replay", keys, 1, "bench"), inputs())
    details = ["--species", "Macaca mulatta", "--sex", "F", "--age", "P6Y"]
    bmiloop("export", folder / "S", "--nwb", folder / "S.nwb", *details)
    return open_session(folder / "S"), folder / "S.nwb"


def critical(path):
    """What breaks NWB's schema, and what DANDI's inspector would refuse."""
    with NWBHDF5IO(path, load_namespaces=False) as io:  # loading them takes a second
        findings = inspect_nwbfile_object(io.read(), importance_threshold=Importance.CRITICAL)
        return [*validate(io=io, use_cached_namespaces=False), *(m.message for m in findings)]


def assert_reads_back(session, path):
    back = read_recording(path)
    np.testing.assert_equal(spike_trains(back), session.spikes)
    with closing(SessionLog(session.folder)) as log:
        original = as_recording(log)
    assert set(back.units) == set(original.units)
    assert (back.start_ns, back.stop_ns) == (original.start_ns, original.stop_ns)
    assert back.target == session.target is not None
    for name, table in (("blocks", session.blocks), ("trials", session.trials)):
        for field, values in table.items():
            if field.endswith("_ns"):
                assert back.sheets[name].times_ns(field.removesuffix("_ns")) == values.tolist()
            else:
                assert back.sheets[name].text(field) == [*map(str, values.tolist())]


def test_a_session_reads_back_and_passes_inspection(exported):
    assert set(exported[0].trials["block"]) == {"reach", "7"}
    assert_reads_back(*exported)
    assert critical(exported[1]) == []


@pytest.fixture
def pynapple(monkeypatch):
    """With its kernels as plain Python, since compiling them takes ten seconds."""
    import pynapple

    for module in [module for name, module in sys.modules.items() if name.startswith("pynapple.")]:
        for name, value in vars(module).items():
            if is_jitted(value):
                monkeypatch.setattr(module, name, value.py_func)
    return pynapple


@pytest.mark.filterwarnings("ignore::UserWarning:pynapple")  # of blocks that touch
@pytest.mark.filterwarnings("ignore:divide by zero:RuntimeWarning:pynapple")  # a lone spike's rate
def test_it_opens_in_pynapple(exported, pynapple):
    session, path = exported
    with NWBHDF5IO(path) as io:
        nwb = io.read()
        assert (nwb.subject.subject_id, json.loads(nwb.protocol)) == ("M1", session.protocol)
        data = pynapple.NWBFile(nwb, lazy_loading=False)
        assert len(data["units"].to_tsd()) == sum(map(len, session.spikes.values()))
        assert len(data["rewards"]) > 0
        np.testing.assert_allclose(data["rewards"].start, session.rewards["time_ns"] / 1e9)
        np.testing.assert_allclose(data["cursor"].t, session.ticks["time_ns"] / 1e9)
        np.testing.assert_array_equal(data["cursor"].d, session.ticks["cursor"])
        np.testing.assert_array_equal(data["threshold"].d, session.ticks["threshold_hz"])
        np.testing.assert_array_equal(data["hand"].d, session.signals["hand"].data[:, :3])


def test_a_ptp_clock_keeps_its_nanoseconds(tmp_path):
    table = write_table(tmp_path / "a.csv", {"a": 20, "ch1#0": 5}, 6, start_s=1_700_000_000)
    settings = ["--set", "target=a", "--set", "threshold_hz=25"]
    bmiloop("replay", table, *settings, "--out", tmp_path / "S")
    with closing(SessionLog(tmp_path / "S")) as log:
        export_nwb(tmp_path / "S.nwb", as_recording(log), log, DETAILS)
    assert_reads_back(open_session(tmp_path / "S"), tmp_path / "S.nwb")
    assert critical(tmp_path / "S.nwb") == []


@pytest.mark.parametrize("n_channels", [1, pytest.param(4, marks=pytest.mark.long)])
def test_the_waveforms_that_were_kept(n_channels, tmp_path):
    gains = np.linspace(1, 0.5, n_channels)[:, None]
    trains = {"a": neuron(0), "bare": neuron(1), "a/b": neuron(2), "rare": np.array([S])}
    shapes = {
        "a": lambda time_s: gains * NARROW[: 32 if time_s < 60 else 24],
        "a/b": lambda time_s: gains * WIDE,
        "rare": lambda time_s: gains * WIDE,
    }
    folder, path = write_session(tmp_path / "S", trains, shapes), tmp_path / "S.nwb"
    with closing(SessionLog(folder)) as log:
        export_nwb(path, as_recording(log), log, DETAILS)
    assert_reads_back(open_session(folder), path)
    assert critical(path) == []
    with NWBHDF5IO(path, load_namespaces=False) as io:
        nwb = io.read()
        units, series = nwb.units, nwb.processing["ecephys"]
        assert (units.waveform_rate, units.waveform_unit) == (30_000, "volts")
        for row, shape in ((0, NARROW), (2, WIDE)):
            expected_uv = (gains * shape).T.squeeze()
            np.testing.assert_allclose(units["waveform_mean"][row] * 1e6, expected_uv, atol=2)
            np.testing.assert_allclose(units["waveform_sd"][row] * 1e6, 5, atol=1.5)
        assert np.isnan(units["waveform_mean"][1]).all()
        assert units["electrodes"][2]["electrode_name"].tolist() == ["a/b"] * n_channels

        long, short = series["unit_0"], series["unit_0_2"]
        np.testing.assert_array_equal(np.r_[long.timestamps, short.timestamps], trains["a"] / 1e9)
        in_uv = short.data[:] * short.conversion * 1e6
        np.testing.assert_allclose(in_uv.mean(axis=0), gains * NARROW[:24], atol=2)
        assert long.electrodes[:]["electrode_name"].tolist() == ["a"] * n_channels


def test_another_labs_file_and_its_export(tmp_path):
    nwb = NWBFile("Another lab's", "1", datetime(2020, 1, 1, tzinfo=UTC))
    nwb.add_unit_column("quality", "")
    nwb.add_unit(id=40, spike_times=[0.3, 0.1], quality="mua")
    nwb.add_unit(id=6, spike_times=[], quality="good")
    nwb.add_trial_column("reward_time", "")
    nwb.add_trial(0.0, 0.2, reward_time=np.nan)
    nwb.add_trial(0.2, 0.4, reward_time=0.35)
    nwb.add_epoch(0.0, 0.4, ["wake"])
    nwb.add_invalid_time_interval(0.15, 0.25)
    with NWBHDF5IO(tmp_path / "a.nwb", "w") as io:
        io.write(nwb)
    export_nwb(tmp_path / "b.nwb", read_recording(tmp_path / "a.nwb"), None, DETAILS)
    for recording in map(read_recording, (tmp_path / "a.nwb", tmp_path / "b.nwb")):
        assert [(u.name, u.kind) for u in recording.units] == [("6", "sorted"), ("40", "unsorted")]
        assert spike_trains(recording)["40"].tolist() == [100_000_000, 300_000_000]
        assert recording.sheets["trials"].times_ns("reward") == [None, 350_000_000]
        assert recording.sheets["blocks"].text("label") == ["wake"]
        assert recording.breaks == ((150_000_000, 250_000_000, "marked invalid"),)
    assert critical(tmp_path / "b.nwb") == []


def test_nothing_is_overwritten_or_left_half_written(table, tmp_path, monkeypatch):
    def fill_the_disk(*_):
        raise OSError("No space left on device")

    (kept := tmp_path / "kept.nwb").write_text("mine")
    with pytest.raises(InputError, match="never overwritten"):
        export_nwb(kept, read_recording(table), None, DETAILS)
    monkeypatch.setattr(NWBHDF5IO, "write", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        export_nwb(tmp_path / "new.nwb", read_recording(table), None, DETAILS)
    assert ([*tmp_path.iterdir()], kept.read_text()) == ([kept], "mine")


@pytest.mark.parametrize("wrong", [{"age": "6"}, {"sex": "male"}, {"species": "monkey"}])
def test_details_that_an_archive_would_refuse(wrong):
    with pytest.raises(InputError, match=f"--{next(iter(wrong))} cannot be"):
        SubjectDetails(**wrong)


def test_export_needs_a_format(table):
    assert "either --csv DIR or --nwb FILE" in bmiloop("export", table, status=2).stderr
