"""Files that other people's equipment wrote, against what other people's readers found in them."""

import json

import pytest

from bmiloop.errors import InputError
from bmiloop.readers import read_recording
from bmiloop.session.arrays import spike_trains
from support.recordings import counts_of


@pytest.mark.long
def test_every_public_recording_has_the_expected_spikes(shared):
    files = json.loads((shared / "data/expected.json").read_text())
    recordings = {name: facts for name, facts in files.items() if facts.get("n_spikes")}
    assert len(recordings) >= 12
    for name, facts in recordings.items():
        rate_hz = facts["clock_hz"] if name.startswith("kilosort") else None
        recording = read_recording(shared / "data" / name, sample_rate_hz=rate_hz)
        trains = spike_trains(recording)
        found = {
            "n_units": len(trains),
            "n_spikes": sum(map(len, trains.values())),
            "first_spike_s": min(train[0] for train in trains.values()) / 1e9,
            "last_spike_s": max(train[-1] for train in trains.values()) / 1e9,
        }
        assert found == pytest.approx({key: facts[key] for key in found}, abs=1e-6, rel=0), name
        counts = {unit: len(trains[unit]) for unit in facts["spike_counts"]}
        assert (counts, recording.warnings) == (facts["spike_counts"], ()), name


def test_labels_and_epochs(shared):
    def kinds(name, **options):
        found = [unit.kind for unit in read_recording(shared / "data" / name, **options).units]
        return [found.count(kind) for kind in ("sorted", "unsorted", "noise")]

    assert kinds("kilosort4", sample_rate_hz=30_000) == [42, 65, 0]
    assert kinds("klusters") == [15, 2, 2]
    epochs = read_recording(shared / "data/nwb/A8604-211122.nwb").sheets["blocks"]
    assert (epochs.text("label"), epochs.spans_ns()) == (["wake"], [(0, 1087_528_900_000)])


@pytest.mark.parametrize("name", ["nwb/A8604-211122.nwb", "plexon/File_plexon_3.plx"])
@pytest.mark.parametrize("size", [100, 9_001, 300_001])
def test_a_cut_file_never_passes_for_whole(shared, tmp_path, name, size):
    (tmp_path / "cut").write_bytes((shared / "data" / name).read_bytes()[:size])
    try:
        message = read_recording(tmp_path / "cut").warnings[0]
    except InputError as error:
        message = str(error)
    assert "cut short" in message


def test_spike2(shared):
    assert counts_of(read_recording(shared / "data/spike2/BURST.SMR")) == {"Spikes": 972}
    counts = counts_of(read_recording(shared / "data/spike2/File_spike2_1.smr"))
    assert sum(count for name, count in counts.items() if name.startswith("ch6#")) == 247
    assert {name: n for name, n in counts.items() if "#" not in name} == {"V1": 5444, "ch12": 246}


def test_open_ephys(shared):
    ((name, train),) = spike_trains(read_recording(shared / "data/open-ephys-spikes")).items()
    samples = train * 40_000 // 10**9
    assert (name, len(train), samples[0], samples[-1]) == ("Stereotrode 2#0", 184, 3, 171_213)


@pytest.mark.parametrize(
    ("folder", "file", "options", "name_in_table"),
    [
        ("rat-linear-track", "spikes.mat", {}, "t{}c{}"),
        (
            "rat-pfc-sleep-task-sleep",
            "Neurons*",
            {"select": "spike_times", "time_unit": "ms"},
            "{}",
        ),
    ],
)
def test_matlab_files_give_the_tables_that_were_made_from_them(
    shared, folder, file, options, name_in_table
):
    (path,) = (shared / "data" / folder).glob(file)
    recording = read_recording(path, **options)
    found = {
        name_in_table.format(*name.split("_")): ns for name, ns in spike_trains(recording).items()
    }
    expected = spike_trains(read_recording(path.with_name("spikes.csv")))
    assert (found.keys(), recording.warnings) == (expected.keys(), ())
    assert all(abs(found[name] - ns).max() <= 1000 for name, ns in expected.items())


def test_a_matlab_file_of_rasters_is_refused(shared):
    with pytest.raises(InputError, match=r"It has: D \(1x112 struct\)"):
        read_recording(shared / "data/monkey-reach-datahigh/ex2_rawspiketrains.mat")
