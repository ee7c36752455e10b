import struct
from fractions import Fraction

import numpy as np
import pytest

from bmiloop.errors import InputError
from bmiloop.readers import read_recording
from bmiloop.readers.times import sample_period_s, samples_to_ns, seconds_to_ns
from bmiloop.session.arrays import spike_trains


def trains(path, **options):
    return {u: ns.tolist() for u, ns in spike_trains(read_recording(path, **options)).items()}


@pytest.mark.parametrize("rate", ["30000", "24414.0625", "30000.185185185185"])
def test_samples_convert_exactly(tmp_path, rate):
    samples = [0, 1, 2999, 3000, 2**32 + 1]
    found = samples_to_ns(tmp_path, np.array(samples, np.uint64), sample_period_s(float(rate), ""))
    assert found.tolist() == [n * 10**9 // Fraction(rate) for n in samples]


def test_float_seconds_round_to_the_nearest_nanosecond(tmp_path):
    found = seconds_to_ns(tmp_path, np.array([0.3, -4.1, 259_199.999_999_999]))
    assert found.tolist() == [300_000_000, -4_100_000_000, 259_199_999_999_999]
    with pytest.raises(InputError, match="nan"):
        seconds_to_ns(tmp_path, np.array([np.nan]))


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
    kinds = {unit.name: unit.kind for unit in read_recording(phy).units}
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
        ("a.res.1", "200\n10", "cut short"),
        ("a.xml", "<parameters/>", "--sample-rate HZ"),
        ("a.xml", "<param", "damaged"),
        ("b.res.1", "1\n", "holds a, b. Name the .xml"),
    ],
)
def test_broken_klusters_files(klusters, name, text, message):
    (klusters / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_recording(klusters)


def test_neuroexplorer_and_its_cut_file(tmp_path):
    header = struct.pack("<4si256sdiii", b"NEX1", 104, b"", 30_000, 0, 9000, 1).ljust(544, b"\0")
    neuron = struct.pack("<ii64sii", 0, 100, b"sig001a", 544 + 208, 2).ljust(208, b"\0")
    (path := tmp_path / "a.nex").write_bytes(header + neuron + struct.pack("<2i", 2, 9000))
    assert trains(path) == {"sig001a": [66_666, 300_000_000]}
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(InputError, match="cut short"):
        read_recording(path)


def test_neuralynx_spikes_keep_their_clock(tmp_path):
    header = (
        "######## Neuralynx Data File Header\n-FileType Spike\n-RecordSize 112\n"
        '-ApplicationName Cheetah "6.3.2"\n-TimeCreated 2020/01/02 03:04:05\n'
        "-TimeClosed 2020/01/02 03:04:06\n-AcqEntName SE1\n-ADChannel 4\n-ADBitVolts 1e-8\n"
        "-InputRange 100\n-InputInverted False\n-SamplingFrequency 32000\n-WaveformLength 32\n"
        "-AlignmentPt 8\n-NumADChannels 1\n"
    )
    times_us = [1_600_000_000_000_001, 1_600_000_001_000_003]
    records = b"".join(struct.pack("<QII96x", time_us, 4, 1) for time_us in times_us)
    (tmp_path / "SE1.nse").write_bytes(header.encode().ljust(16_384, b"\0") + records)
    expected = {"chSE1#4#1": [time_us * 1000 for time_us in times_us]}
    assert trains(tmp_path) == trains(tmp_path / "SE1.nse") == expected
