"""One recording reads back the same from every format, and each check holds in all of them."""

import contextlib

import numpy as np
import pytest
from neo import rawio

from bmiloop.errors import InputError
from bmiloop.readers import limits, read_recording
from support.cli import bmiloop
from support.formats import vendors
from support.formats.catalogue import FORMATS
from support.formats.made import NS_PER_TICK, RATE_HZ, make
from support.recordings import kinds_of, trains_of

MADE = make()
# Its pause is a minute longer.
LONG_SILENCE = MADE._replace(
    units=[
        unit._replace(
            ticks=np.where(unit.ticks > 16 * RATE_HZ, unit.ticks + 60 * RATE_HZ, unit.ticks)
        )
        for unit in MADE.units
    ]
)
each_format = pytest.mark.parametrize("name", FORMATS)


def assert_is_made(recording, units, format):
    assert trains_of(recording) == {
        name: (unit.ticks * NS_PER_TICK).tolist() for name, unit in units.items()
    }
    assert kinds_of(recording) == {n: u.kind for n, u in units.items()}
    assert (recording.start_ns, recording.stop_ns) == pytest.approx((0, 30e9), abs=NS_PER_TICK)
    if format.has_tetrode:
        pairs = {(unit.electrode, units[unit.name].tetrode) for unit in recording.units}
        assert len(pairs) == len({electrode for electrode, _ in pairs}) == len(MADE.tetrodes)
    # A signal shows the pause only to within one of its samples.
    pause_ns = [pytest.approx((15e9, 17e9), abs=1e7)] if format.has_pause else []
    assert [each[:2] for each in recording.breaks] == pause_ns
    assert (recording.warnings, recording.unobserved, recording.silences) == ((), {}, ())


@each_format
def test_it_reads_back_the_same(tmp_path, name):
    path, units = FORMATS[name].write(tmp_path, MADE)
    assert_is_made(read_recording(path), units, FORMATS[name])


@pytest.mark.parametrize("option", ["--csv", "--nwb"])
def test_and_from_our_own_exports(tmp_path, option):
    path, units = FORMATS["spike2"].write(tmp_path, MADE)
    bmiloop("export", path, option, tmp_path / "export")
    assert_is_made(read_recording(tmp_path / "export"), units, FORMATS["spike2"])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "open_with_neo", "copies"),
    [
        ("plexon", lambda path: rawio.PlexonRawIO(str(path), progress_bar=False), 4),
        ("nex", lambda path: rawio.NeuroExplorerRawIO(str(path)), 2),
        ("spike2", lambda path: rawio.Spike2RawIO(str(path)), 1),
        (
            "neuralynx",
            lambda path: rawio.NeuralynxRawIO(
                str(path), ["TT1.ntt", "TT2.ntt"], keep_original_times=True
            ),
            4,
        ),
    ],
)
def test_neo_finds_the_same_spikes_in_what_the_tests_write(tmp_path, name, open_with_neo, copies):
    """So the writers and the readers do not merely share a mistake about a layout."""
    path, units = FORMATS[name].write(tmp_path, MADE)
    reader = open_with_neo(path)
    reader.parse_header()
    ticks = (
        reader.get_spike_timestamps(0, 0, n, 0, 100) for n in range(reader.spike_channels_count())
    )
    seconds = (reader.rescale_spike_timestamp(each, "float64") for each in ticks if len(each) > 1)
    found = sorted(np.rint(each * RATE_HZ).tolist() for each in seconds)
    assert found == sorted([unit.ticks.tolist() for unit in units.values()] * copies)


@each_format
def test_a_long_silence_of_all_units_is_never_passed_over(tmp_path, name):
    """Here the files mark no pause."""
    path, _ = FORMATS[name].write(tmp_path, LONG_SILENCE._replace(runs=[(0, 90 * RATE_HZ)]))
    recording = read_recording(path)
    if FORMATS[name].has_pause and name != "nwb":  # the rig says that it ran throughout
        assert (recording.breaks, recording.silences) == ((), ())
    else:
        assert [each[:2] for each in recording.silences] == [pytest.approx((15e9, 77e9), abs=3e8)]
        assert "No unit fires from 1" in recording.notes[-1]


@pytest.mark.parametrize("write", [vendors.write_plexon, vendors.write_neuralynx])
def test_in_a_rigs_own_file_that_marks_nothing_it_is_a_pause(tmp_path, write):
    recording = read_recording(write(tmp_path, LONG_SILENCE, shows_pause_by=None)[0])
    assert [each[:2] for each in recording.breaks] == [pytest.approx((15e9, 77e9), abs=3e8)]
    assert "taken for a pause" in recording.warnings[0]


@each_format
def test_one_neuron_under_two_names_is_found(tmp_path, name):
    units = list(MADE.units)
    units[5] = units[5]._replace(ticks=units[2].ticks)
    path, named = FORMATS[name].write(tmp_path, MADE._replace(units=units))
    recording = read_recording(path)
    ((copy, original),) = recording.copies.items()
    assert {named[copy][:2], named[original][:2]} == {(1, 2), (2, 1)}
    assert "the same spikes" in recording.warnings[0]


@each_format
@pytest.mark.parametrize(("limit", "value"), [("MAX_UNITS", 5), ("MAX_SPIKES", 500)])
def test_the_limits_hold(tmp_path, monkeypatch, name, limit, value):
    path, _ = FORMATS[name].write(tmp_path, MADE)
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=f"limit of {value} {limit[4:].lower()}"):
        read_recording(path)


def spike_files(folder):
    ignored = ".json", ".xml", ".py", ".tsv", ".oebin", ".ncs"
    files = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return [path for path in files if path.suffix not in ignored and path.name != "gaps.csv"]


@pytest.mark.parametrize("name", [name for name in FORMATS if "csv" not in name])
@pytest.mark.parametrize("n_bytes", [pytest.param(3, marks=pytest.mark.long), 10])
def test_a_file_cut_short_gives_what_is_whole_and_says_so(tmp_path, name, n_bytes):
    path, units = FORMATS[name].write(tmp_path, MADE)
    whole = {name: (unit.ticks * NS_PER_TICK).tolist() for name, unit in units.items()}
    for file in spike_files(tmp_path):
        content = file.read_bytes()
        file.write_bytes(content[:-n_bytes])
        try:
            recording = read_recording(path)
        except InputError as error:  # these formats keep at their end what is needed to read them
            assert name.startswith(("nwb", "npz", "zarr", "xlsx", "cell", "nested", "alf"))
            assert "cut short" in str(error)
        else:
            found = trains_of(recording)
            assert all(set(ns) <= set(whole[name]) for name, ns in found.items()), file
            lost = sum(map(len, whole.values())) - sum(map(len, found.values()))
            assert lost <= 6 and (not lost or "cut " in recording.warnings[0]), file
        file.write_bytes(content)


@pytest.mark.parametrize("n_trials", [2, pytest.param(400, marks=pytest.mark.long)])
@each_format
def test_damage_gives_a_recording_or_a_message(tmp_path, name, n_trials):
    if name == "nwb":
        n_trials = min(n_trials, 40)  # HDF5's own library can loop for ever on a damaged heap
    path, _ = FORMATS[name].write(tmp_path, MADE)
    rng = np.random.default_rng(0)
    files = [path for path in sorted(tmp_path.rglob("*")) if path.is_file()]
    for file in rng.choice(files, n_trials):
        content = file.read_bytes()
        damaged = np.frombuffer(content, np.uint8).copy()
        reach = min(len(content), rng.choice([300, 10_000, 10**9]))
        damaged[rng.integers(reach, size=4)] = rng.choice([0, 255, rng.integers(256)], 4)
        file.write_bytes(
            damaged.tobytes()[: rng.choice([len(content)] * 3 + [rng.integers(reach)])]
        )
        with contextlib.suppress(InputError):
            recording = read_recording(path)
            assert sum(len(chunk.unit) for chunk in recording.chunks()) == sum(
                recording.spike_counts
            )
        file.write_bytes(content)
