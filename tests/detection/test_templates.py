"""`bmiloop templates`, and its file."""

import json
import re
import zipfile

import numpy as np
import pytest

from bmiloop.detection.clustering import find_clusters
from bmiloop.errors import InputError
from bmiloop.readers.templates import read_templates
from support.cli import bmiloop, sets
from support.tetrodes import (
    LAYOUT,
    RATE_HZ,
    accuracy,
    chunked,
    dense_probe,
    find,
    probe_of,
    save_baseline,
    tetrode,
    write_sorting,
)


def verdicts(output):
    rows = (re.match(r"(\S+) .*  (yes|no: .*)$", line) for line in output.splitlines())
    return {row[1]: row[2] for row in rows if row}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A baseline's words for the command, and the templates that they gave."""
    folder = tmp_path_factory.mktemp("baseline")
    words = save_baseline(folder)
    bmiloop("templates", *words, "--out", folder / "templates.npz")
    return words, folder / "templates.npz"


def test_it_warns_if_a_large_neuron_is_blanked_as_an_artefact(tmp_path):
    counts, samples = dense_probe(seconds=4)
    counts.tofile(tmp_path / "dense.dat")
    write_sorting(tmp_path / "sorting.csv", {"large": samples})
    words = "templates", tmp_path / "dense.dat", "--sorting", tmp_path / "sorting.csv"
    words = *words, *sets(LAYOUT | {"raw.channels": 32}), "--out", tmp_path / "templates.npz"
    assert "detect.artefact_sd=20" in bmiloop(*words, status=2).stderr
    done = bmiloop(*words, "--set", "detect.artefact_sd=20")
    assert verdicts(done.stdout) == {"large": "yes"} and "rtefact" not in done.stderr


def test_it_says_which_units_of_a_flawed_sorting_can_be_matched(made, tmp_path):
    (raw, _, _, *layout), rng = made[0], np.random.default_rng(0)
    _, trains = tetrode(8, seed=1)
    is_first = rng.random(len(trains["b"])) < 0.5
    flawed = {
        "early": trains["a"] - 12,  # stamped at its waveform's start
        "half": trains["b"][is_first],
        "other half": trains["b"][~is_first],
        "rare": trains["c"][::40],
        "nothing": np.sort(rng.integers(0, 8 * RATE_HZ, 300)),
        "d": trains["d"],
    }
    write_sorting(tmp_path / "flawed.csv", {k.replace(" ", "_"): v for k, v in flawed.items()})
    words = raw, "--sorting", tmp_path / "flawed.csv", *layout, "--out", tmp_path / "t.npz"
    assert verdicts(bmiloop("templates", *words).stdout) == {
        "early": "yes",
        "d": "yes",
        "half": "no: often missed or confused",
        "other_half": "no: often missed or confused",
        "rare": "no: too few spikes",
        "nothing": "no: too small to detect",
    }
    units = read_templates(tmp_path / "t.npz").units
    assert {unit.name for unit in units if unit.is_reliable} == {"early", "d"}


def test_with_no_sorting_it_finds_the_units_of_a_tetrode_and_of_a_single_electrode(made, tmp_path):
    raw, _, _, *layout = made[0]
    said = verdicts(bmiloop("templates", raw, *layout, "--out", tmp_path / "t.npz").stdout)
    names = {"a": "ch0#1", "b": "ch0#2", "c": "ch3#1", "d": "ch4#1"}
    assert {name for name, answer in said.items() if answer == "yes"} == set(names.values())
    counts, trains = tetrode(3, seed=2)
    found = find(chunked(counts), probe_of(5), read_templates(tmp_path / "t.npz"))
    assert min(accuracy(found.of(names[unit]), trains[unit]) for unit in names) > 0.95


def test_kilosort_s_samples_count_the_file_s_rows_whatever_its_clock_and_the_rate_it_was_told(
    tmp_path,
):
    counts, trains = tetrode(8, seed=1)
    np.c_[counts, np.zeros(len(counts), np.int16)].tofile(tmp_path / "run_g0_t0.imec0.ap.bin")
    meta = (
        "typeThis=imec nSavedChans=6 snsApLfSy=5,0,1 acqApLfSy=5,0,1 snsSaveChanSubset=all "
        "imSampRate=30012.5 firstSample=732562 imAiRangeMax=0.5 imMaxInt=8192 imDatPrb_type=24"
    )
    table = "\n~imroTbl=(24,5)" + "".join(f"({n} 0 0 0 {n})" for n in range(5))
    (tmp_path / "run_g0_t0.imec0.ap.meta").write_text(meta.replace(" ", "\n") + table)
    (sorted_ := tmp_path / "kilosort4").mkdir()
    (sorted_ / "params.py").write_text("sample_rate = 30000.\n")
    samples = np.concatenate(list(trains.values()))
    order = np.argsort(samples)
    np.save(sorted_ / "spike_times.npy", samples[order])
    np.save(
        sorted_ / "spike_clusters.npy",
        np.repeat([3, 5, 8, 13], list(map(len, trains.values())))[order],
    )
    words = tmp_path / "run_g0_t0.imec0.ap.bin", "--sorting", sorted_, "--out", tmp_path / "t.npz"
    assert verdicts(bmiloop("templates", *words).stdout) == dict.fromkeys(
        ["3", "5", "8", "13"], "yes"
    )


def test_a_replay_with_them_has_the_sorting_s_units_and_verifies(made, tmp_path):
    counts, trains = tetrode(3, seed=2)
    counts.tofile(tmp_path / "session.dat")
    keys = LAYOUT | {"detect.templates": made[1], "target": "b", "threshold_hz": 25}
    bmiloop("replay", tmp_path / "session.dat", *sets(keys), "--out", tmp_path / "S")
    facts = json.loads(bmiloop("info", tmp_path / "S", "--json").stdout)
    assert facts["rewards"] > 0
    assert facts["units"]["b"] == pytest.approx(len(trains["b"]), abs=2)
    bmiloop("verify", tmp_path / "S")


@pytest.mark.parametrize(("fitted", "other"), [(1, 2), (2, 1)])
def test_templates_of_one_locust_trial_sort_the_other_into_refractory_units(
    shared, tmp_path, fitted, other
):
    trials = {n: shared / f"data/raw-locust-tetrode/locust_trial_0{n}.raw" for n in (1, 2)}
    layout = sets({"raw.channels": 4, "raw.rate_hz": 15_000, "raw.uv_per_count": 0.5})
    bmiloop("templates", trials[fitted], *layout, "--out", tmp_path / "t.npz")
    templates = read_templates(tmp_path / "t.npz")
    counts = np.fromfile(trials[other], np.int16).reshape(-1, 4)
    found = find(chunked(counts, [15_000]), probe_of(4, 15_000), templates)
    trains = [found.of(unit.name) for unit in templates.units if unit.is_reliable]
    assert len(trains) >= 4 and sum(map(len, trains)) > 500
    assert sum((np.diff(train) < 45).sum() for train in trains) <= 1  # 3 ms
    assert (np.diff(np.sort(np.concatenate(trains))) < 45).sum() > 10  # as they would have, mixed


def test_noise_alone_has_no_units(tmp_path):
    np.random.default_rng(0).normal(0, 20, (60_000, 5)).astype(np.int16).tofile(tmp_path / "n.dat")
    words = tmp_path / "n.dat", *sets(LAYOUT), "--out", tmp_path / "t.npz"
    assert "No unit was found" in bmiloop("templates", *words, status=2).stderr
    assert not (tmp_path / "t.npz").exists()


def test_each_mistake_is_named(made, tmp_path):
    (raw, _, sorting, *layout), out = made[0], ("--out", tmp_path / "t.npz")
    write_sorting(tmp_path / "other.csv", tetrode(8, seed=9)[1])
    (tmp_path / "zeros.dat").write_bytes(bytes(600_000))
    (tmp_path / "short.dat").write_bytes(raw.read_bytes()[:10_000])
    for words, message in [
        ((raw, *layout, "--out", made[1]), "never overwritten"),
        ((raw, *layout, "--out", tmp_path / "no/t.npz"), "There is no folder"),
        ((sorting, *out), "holds no voltage"),
        ((raw, *layout, "--sorting", tmp_path / "other.csv", *out), "a sorting of this very file"),
        ((tmp_path / "zeros.dat", *layout, *out), "flat or saturated on every channel"),
        ((tmp_path / "short.dat", *layout, *out), "too short"),
        (("sim", "--sorting", sorting, *out), "needs the file that was sorted"),
    ]:
        assert message in bmiloop("templates", *words, status=2).stderr


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda header: header.update(format=2), "a later bmiloop"),
        (lambda header: header["units"][0]["channels"].__setitem__(0, 5), "impossible channel"),
        (lambda header: header["units"][0]["channels"].__setitem__(0, -1), "impossible channel"),
        (lambda header: header["units"].pop(), "do not match its units"),
        (lambda header: header["units"][0].update(name="b"), "one name"),
        (lambda header: header["noise_uv"].pop(), "differ in length"),
        (lambda header: header["noise_uv"].__setitem__(0, 0), "noise_uv"),
        (lambda header: header.update(rate_hz=15_000), "do not match"),
    ],
)
def test_a_file_that_would_mislead_the_kernel_is_refused(made, tmp_path, spoil, words):
    with zipfile.ZipFile(made[1]) as whole, zipfile.ZipFile(tmp_path / "t.npz", "w") as spoilt:
        spoil(header := json.loads(whole.read("header.json")))
        spoilt.writestr("header.json", json.dumps(header))
        spoilt.writestr("waveforms_uv.npy", whole.read("waveforms_uv.npy"))
    with pytest.raises(InputError, match=words):
        read_templates(tmp_path / "t.npz")


def test_a_cut_or_foreign_file_is_refused(made, tmp_path):
    (tmp_path / "cut.npz").write_bytes(made[1].read_bytes()[:-100])
    np.save(tmp_path / "templates.npy", np.zeros((3, 61, 5)))  # as Kilosort writes
    for name in ("cut.npz", "templates.npy"):
        with pytest.raises(InputError, match="Make one with: bmiloop templates"):
            read_templates(tmp_path / name)


def test_clusters_are_split_at_valleys_and_nowhere_else():
    rng = np.random.default_rng(0)
    stretched = rng.normal(size=(1500, 20)) * np.r_[8, np.ones(19)]
    assert find_clusters(stretched.astype("f")).max() == 0
    sizes = [1000, 200, 50]
    true = np.repeat([0, 1, 2], sizes)
    labels = find_clusters((rng.normal(size=(1250, 20)) + 7 * np.eye(20)[true]).astype("f"))
    assert sorted(np.bincount(labels)) == pytest.approx(sorted(sizes), abs=5)
