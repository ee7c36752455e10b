import numpy as np
import pytest

from bmiloop.errors import InputError
from bmiloop.readers import read_recording
from support.formats import sorters
from support.formats.made import make
from support.recordings import kinds_of, trains_of


def trains(path, **options):
    return trains_of(read_recording(path, **options))


@pytest.fixture
def phy(tmp_path):
    np.save(tmp_path / "spike_times.npy", np.array([[30], [60], [90], [120]], np.uint64))
    np.save(tmp_path / "spike_clusters.npy", np.array([7, 2, 9, 11], np.int32))
    (tmp_path / "params.py").write_text("dat_path = 'C:\\Users\\a.bin'\nsample_rate = 30000.\n")
    return tmp_path


def test_params_is_read_and_never_run(phy):
    with (phy / "params.py").open("a") as file:
        file.write(f"open({str(phy / 'ran')!r}, 'w')\n")
    assert trains(phy)["7"] == trains(phy / "params.py")["7"] == [1_000_000]
    assert trains(phy, sample_rate_hz=15_000)["7"] == [2_000_000]
    assert not (phy / "ran").exists()


def test_curation_overrides_the_sorters_labels(phy):
    (phy / "cluster_KSLabel.tsv").write_text("cluster_id\tKSLabel\n2\tgood\n7\tmua\n9\tgood\n")
    (phy / "cluster_group.tsv").write_text("cluster_id\tgroup\n2\tnoise\n7\tgood\n9\t\n")
    kinds = kinds_of(read_recording(phy))
    assert kinds == {"2": "noise", "7": "sorted", "9": "sorted", "11": "unsorted"}


def test_an_unknown_label_is_not_passed_over_in_silence(phy):
    (phy / "cluster_group.tsv").write_text("cluster_id\tgroup\n2\tgod\n")
    assert "labelled god, which count as unsorted" in read_recording(phy).warnings[0]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("params.py", b"offset = 0\n", "sample_rate = 30000.*--sample-rate HZ"),
        ("params.py", b"sample_rate = rate()\n", "sampling rate as 'rate"),
        ("params.py", b"sample_rate = 0\n", "sampling rate as 0"),
        ("spike_times.npy", b"\x93NUMPY\x01", "cut short or damaged"),
        ("spike_times.npy", np.array([1, 2, 3, {}], object), "not a NumPy file of numbers"),
        ("spike_times.npy", np.array([0.1, 0.2, 0.3, 0.4]), "not seconds"),
        ("spike_clusters.npy", np.array([1, 2]), "4 spike times but 2 cluster"),
    ],
)
def test_a_broken_phy_folder(phy, name, content, message):
    if isinstance(content, bytes):
        (phy / name).write_bytes(content)
    else:
        np.save(phy / name, content)
    with pytest.raises(InputError, match=message):
        read_recording(phy)


@pytest.fixture
def klusters(tmp_path):
    for shank in (1, 2):
        (tmp_path / f"a.res.{shank}").write_text(f"200\n{shank}000\n")
        (tmp_path / f"a.clu.{shank}").write_text("3\n2\n2\n")
    rate = "<acquisitionSystem><samplingRate>20000</samplingRate></acquisitionSystem>"
    (tmp_path / "a.xml").write_text(f"<parameters>{rate}</parameters>")
    return tmp_path


def test_clusters_of_different_shanks_stay_apart(klusters):
    both = {"shank1_2": [10_000_000, 50_000_000], "shank2_2": [10_000_000, 100_000_000]}
    assert trains(klusters) == trains(klusters / "a.xml") == both
    assert trains(klusters / "a.clu.2") == {"2": both["shank2_2"]}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.clu.1", "2\n2\n", "has 2 spikes, but a.clu.1 has 1"),
        ("a.res.1", "200\n0.05\n", "line 2: '0.05' is not a whole number"),
        ("a.xml", "<parameters/>", "--sample-rate HZ"),
        ("a.xml", "<param", "damaged"),
        ("b.res.1", "1\n", "holds a, b. Name the .xml"),
    ],
)
def test_broken_klusters_files(klusters, name, text, message):
    (klusters / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_recording(klusters)


@pytest.mark.parametrize("kind", [np.int32, np.uint32])
def test_sample_numbers_that_overflowed(phy, kind):
    np.save(
        phy / "spike_times.npy", (np.iinfo(kind).max + np.array([-60, -30, 30, 60])).astype(kind)
    )
    with pytest.raises(InputError, match="overflowed their integers"):
        read_recording(phy)


def test_a_clu_file_without_its_first_line_is_not_read_one_spike_off(tmp_path):
    path, _ = sorters.write_klusters(tmp_path, make())
    (path / "a.clu.1").write_text((path / "a.clu.1").read_text().partition("\n")[2])
    with pytest.raises(InputError, match="after its first line, which counts the clusters"):
        read_recording(path)


def test_no_format_in_a_folder_hides_another_in_silence(phy):
    sorters.write_klusters(phy, make())
    assert "also holds files of Klusters" in read_recording(phy).warnings[0]
    assert read_recording(phy / "a.xml").format == "Klusters"
    sorters.write_klusters(phy, make(), "a.{shank}.{kind}")
    with pytest.raises(InputError, match="has shank 1 twice"):
        read_recording(phy / "a.xml")


def test_several_sortings_below_a_folder_are_listed(tmp_path):
    for name in ("imec0", "imec1"):
        (folder := tmp_path / name / "kilosort4").mkdir(parents=True)
        sorters.write_phy(folder, make())
    with pytest.raises(InputError, match=r"imec0.kilosort4, imec1.kilosort4. Name one"):
        read_recording(tmp_path)


def test_spikeinterfaces_segments_are_not_laid_over_one_another(tmp_path):
    path, _ = sorters.write_spikeinterface(tmp_path, make())
    spikes = np.load(path / "spikes.npy")
    spikes["segment_index"][-50:] = 1
    np.save(path / "spikes.npy", spikes)
    info = path / "numpysorting_info.json"
    info.write_text(info.read_text().replace('"num_segments": 1', '"num_segments": 2'))
    with pytest.raises(InputError, match=r"which segment .* 0, 1"):
        read_recording(path)
    assert sum(read_recording(path, select="1").spike_counts) == 50


def test_nothing_of_spikeinterfaces_is_unpickled(tmp_path):
    (tmp_path / "numpy").mkdir()
    path, _ = sorters.write_spikeinterface(tmp_path / "numpy", make())
    np.save(path / "properties/quality.npy", np.array(["noise"] * 8, object))
    assert "pickled Python objects" in read_recording(path).warnings[0]
    path, _ = sorters.write_zarr(tmp_path, make())
    facts = path / "sorting/unit_ids/.zarray"
    facts.write_text(facts.read_text().replace('"blosc"', '"pickle"'))
    with pytest.raises(InputError, match="packed with pickle, which is not read"):
        read_recording(path)


def test_alfs_latest_revision_is_read_without_the_labels_of_the_earlier(tmp_path):
    path = sorters.write_alf(tmp_path, make())[0] / "alf/probe00"
    (revision := path / "#2024-05-06#").mkdir()
    np.save(revision / "spikes.times.npy", [0.5, 1.5])
    np.save(revision / "spikes.clusters.npy", [3, 3])
    assert [(unit.name, unit.kind) for unit in read_recording(tmp_path).units] == [("3", "sorted")]


def test_a_shank_that_was_never_sorted_does_not_stop_the_others(klusters):
    (klusters / "a.clu.2").unlink()
    assert "a.res.2 was left out" in read_recording(klusters).warnings[0]


def test_a_table_in_a_sorters_folder_is_read_when_it_is_named(phy):
    (phy / "cluster_spikes.csv").write_text("unit,time_s\n1,2\n")
    assert read_recording(phy / "cluster_spikes.csv").format == "spike table"
