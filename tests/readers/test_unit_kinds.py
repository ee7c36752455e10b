"""Each format has its own way to mark noise and unsorted spikes, and no target may be noise."""

import h5py
import numpy as np
import pytest
from arro3.core import Array, DataType, Table
from arro3.io import write_parquet

from bmiloop.readers import read_recording
from support.formats import sorters
from support.formats.made import make
from support.nev import spike, write_nev
from support.recordings import kinds_of

BLACKROCK_KINDS = {"ch3#0": "unsorted", "ch3#1": "sorted", "ch3#255": "noise"}


def kinds(path, **options):
    return kinds_of(read_recording(path, **options))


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
    """A unit with one spike for each of this column's values."""
    return sorters.write_units(path, [[1.0]] * len(values), **{column: values})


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


LABELS = {
    "bc_unitType": ["GOOD", "NON-SOMA", "NOISE"],
    "bombcell_label": [1, 2, 0],
    "unitrefine_label": ["sua", "mua", "noise"],
    "decoder_label": ["sua", "mua", "noise"],
    "quality": ["good", "mua", "noise"],
    "ks_label": ["good", "mua", "noise"],
}


@pytest.mark.parametrize("column", LABELS)
@pytest.mark.parametrize("place", ["own file", "cluster_info", "alf", "spikeinterface", "nwb"])
def test_labels_wherever_they_are_kept(tmp_path, place, column):
    made, labels = make(1), LABELS[column]
    made = made._replace(units=made.units[:3])
    rows = "".join(f"{n}\t{label}\n" for n, label in enumerate(labels))
    if place == "nwb":
        path = write_nwb(tmp_path / "a.nwb", column, labels)
    elif place == "spikeinterface":
        path, _ = sorters.write_spikeinterface(tmp_path, made)
        (path / "properties/quality.npy").unlink()
        np.save(path / f"properties/{column}.npy", labels)
    elif place == "alf":
        path = sorters.write_alf(tmp_path, made)[0] / "alf/probe00"
        (path / "clusters._phy_annotation.npy").unlink()
        values = Array(labels, DataType.utf8() if isinstance(labels[0], str) else DataType.int8())
        write_parquet(Table.from_pydict({column: values}), path / "clusters.metrics.pqt")
    else:
        path, _ = sorters.write_phy(tmp_path, made)
        (path / "cluster_group.tsv").unlink()
        name = f"cluster_{column}.tsv" if place == "own file" else "cluster_info.tsv"
        (path / name).write_text(f"cluster_id\t{column}\n{rows}")
    assert list(kinds(path).values()) == ["sorted", "unsorted", "noise"]


def test_a_curator_overrides_bombcell_but_kilosorts_copy_of_its_own_labels_does_not(phy):
    (phy / "cluster_KSLabel.tsv").write_text("cluster_id\tKSLabel\n0\tgood\n1\tgood\n")
    (phy / "cluster_bc_unitType.tsv").write_text("cluster_id\tbc_unitType\n0\tNOISE\n1\tNOISE\n")
    for rows, expected in (("0\tgood\n1\tgood\n", "noise"), ("0\tgood\n", "sorted")):
        (phy / "cluster_group.tsv").write_text(f"cluster_id\tgroup\n{rows}")
        assert (kinds(phy)["0"], kinds(phy)["1"]) == (expected, "noise")


def test_the_ibl_calls_good_only_what_passes_all_its_tests(tmp_path):
    path = sorters.write_alf(tmp_path, make(1))[0] / "alf/probe00"
    (path / "clusters._phy_annotation.npy").unlink()
    columns = {"cluster_id": np.r_[3, 2, 1, 0], "label": np.r_[1, 2 / 3, 0, np.nan]}
    write_parquet(
        Table.from_pydict({k: Array(v) for k, v in columns.items()}), path / "clusters.metrics.pqt"
    )
    assert list(kinds(path).values()) == ["unsorted"] * 3 + ["sorted"]


def test_labels_under_any_name_and_as_nwbs_enumerations(tmp_path):
    path = write_nwb(tmp_path / "a.nwb", "verdict", ["good", "noise"])
    assert list(kinds(path).values()) == ["sorted", "noise"]
    with h5py.File(path := write_nwb(tmp_path / "b.nwb", "quality", [1, 0]), "a") as file:
        file["units/quality_elements"] = ["good", "noise"]
    assert list(kinds(path).values()) == ["noise", "sorted"]


def test_a_number_is_no_label_unless_its_scale_is_known(tmp_path):
    shanks = read_recording(write_nwb(tmp_path / "a.nwb", "group", [0, 1]))
    scores = read_recording(write_nwb(tmp_path / "b.nwb", "quality", [0.2, 4]))
    assert {unit.kind for unit in shanks.units + scores.units} == {"sorted"}
    assert shanks.warnings == () and "a scale that is not known" in scores.warnings[0]
