"""Each format has its own way to mark noise and unsorted spikes, and no target may be noise."""

import struct

import h5py
import numpy as np
import pytest

from bmiloop.readers import read_recording
from support.nev import spike, write_nev

BLACKROCK_KINDS = {"ch3#0": "unsorted", "ch3#1": "sorted", "ch3#255": "noise"}


def kinds(path, **options):
    return {unit.name: unit.kind for unit in read_recording(path, **options).units}


def test_klusters_cluster_0_is_noise_and_1_is_unsorted(tmp_path):
    for shank in (1, 2):
        (tmp_path / f"a.res.{shank}").write_text("10\n20\n30\n")
        (tmp_path / f"a.clu.{shank}").write_text("3\n0\n1\n2\n")
    expected = {"0": "noise", "1": "unsorted", "2": "sorted"}
    assert kinds(tmp_path / "a.clu.1", sample_rate_hz=20_000) == expected
    assert kinds(tmp_path, sample_rate_hz=20_000) == {
        f"shank{shank}_{cluster}": kind for shank in (1, 2) for cluster, kind in expected.items()
    }


@pytest.fixture
def phy(tmp_path):
    np.save(tmp_path / "spike_times.npy", np.arange(6))
    np.save(tmp_path / "spike_clusters.npy", np.arange(6))
    (tmp_path / "params.py").write_text("sample_rate = 30000\n")
    return tmp_path


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("cluster_group.tsv", "group"),
        ("cluster_group.tsv", "KSLabel"),
        ("cluster_groups.csv", "group"),
        ("cluster_KSLabel.tsv", "KSLabel"),
    ],
)
def test_only_a_good_cluster_of_phy_is_sorted(phy, name, column):
    rows = "0\tgood\n1\tmua\n2\tNoise\n3\tunsorted\n4\tmaybe\n"
    (phy / name).write_text(f"cluster_id\t{column}\n{rows}")
    assert kinds(phy) == {"0": "sorted", "2": "noise"} | dict.fromkeys("1345", "unsorted")


def test_without_labels_every_cluster_of_phy_is_sorted(phy):
    assert kinds(phy) == dict.fromkeys("012345", "sorted")


def write_nwb(path, column, values):
    """No more of an NWB file than its units need."""
    with h5py.File(path, "w") as file:
        file.attrs["nwb_version"] = "2.7.0"
        file["units/id"] = np.arange(len(values))
        file["units/spike_times"] = np.ones(len(values))
        file["units/spike_times_index"] = np.arange(len(values)) + 1
        file[f"units/{column}"] = values
    return path


@pytest.mark.parametrize("column", ["kind", "quality", "KSLabel"])
def test_nwb_takes_our_words_and_those_of_phy(tmp_path, column):
    labels = ["sorted", "Good", "unsorted", "mua", "noise"]
    found = kinds(write_nwb(tmp_path / "a.nwb", column, labels))
    assert list(found.values()) == ["sorted", "sorted", "unsorted", "unsorted", "noise"]


def test_nwb_without_labels_goes_by_the_names(tmp_path):
    path = write_nwb(tmp_path / "a.nwb", "unit_name", list(BLACKROCK_KINDS))
    assert kinds(path) == BLACKROCK_KINDS


def test_blackrock_unit_0_is_unsorted_and_255_is_noise(tmp_path):
    packets = [spike(1, 3, 0), spike(2, 3, 1), spike(3, 3, 255)]
    assert kinds(write_nev(tmp_path / "a.nev", packets)) == BLACKROCK_KINDS


def test_a_table_goes_by_blackrocks_names_and_takes_plain_numbers_as_sorted(tmp_path):
    expected = BLACKROCK_KINDS | {"0": "sorted", "255": "sorted"}
    (tmp_path / "a.csv").write_text("unit,time_s\n" + "".join(f"{name},1\n" for name in expected))
    assert kinds(tmp_path / "a.csv") == expected


def test_plexon_unit_0_is_unsorted(tmp_path):
    header = struct.pack("<4si128x3i", b"PLEX", 106, 40_000, 1, 0).ljust(160, b"\0")
    header = (header + struct.pack("<3i", 2020, 1, 2)).ljust(7504, b"\0")
    channel = struct.pack("<32s32xi12xi", b"sig003", 3, 1).ljust(1020, b"\0")
    spikes = b"".join(struct.pack("<HHi4H", 1, 0, 40 + unit, 3, unit, 0, 0) for unit in (0, 1))
    (tmp_path / "a.plx").write_bytes(header + channel + spikes)
    assert kinds(tmp_path / "a.plx") == {"ch3#0": "unsorted", "ch3#1": "sorted"}
