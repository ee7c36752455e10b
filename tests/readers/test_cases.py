"""Small made-up files that release 0.1.0 misread or refused, each with its right value.

They are in cases.tar.xz. The vendors' files follow the published layouts, but no vendor's program
wrote them.
"""

import csv
import json
import shutil
import tarfile
from contextlib import chdir
from pathlib import Path
from xml.etree import ElementTree

import pytest

from bmiloop import analyze
from bmiloop.readers.sheet import read_sheet
from bmiloop.results.load import load_dataset
from bmiloop.results.options import Options
from bmiloop.results.tables import read_blocks
from support.cli import bmiloop


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cases")
    with tarfile.open(Path(__file__).with_name("cases.tar.xz")) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (path := folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())
    return folder


@pytest.fixture
def case(cases, request):
    """Work in the folder of the case that the test is named after."""
    with chdir(cases / request.node.originalname.removeprefix("test_")):
        yield


def info(path, *words):
    return json.loads(bmiloop("info", path, "--json", *words).stdout)


def refusal(path, *words):
    return bmiloop("info", path, *words, status=2).stderr


def rates_hz(path, *words):
    return {name: round(hz, 1) for name, hz in info(path, *words)["rates_hz"].items()}


def conditioning(path, target, **tables):
    return analyze("conditioning", path, target=target, resamples=20, **tables)


def before_and_after_hz(results):
    return [round(results["target"][key], 1) for key in ("baseline_hz", "last_third_hz")]


def report(path, out, *words, status=0):
    words = "--blocks", "blocks.csv", "--resamples", 20, "--out", out, *words
    return bmiloop("analyze", "conditioning", path, *words, status=status)


def kinds(path, out):
    bmiloop("export", path, "--csv", out)
    with (out / "units.csv").open() as file:
        return {row["unit"]: row["kind"] for row in csv.DictReader(file)}


def said(facts):
    return " ".join(facts.get("warnings", []))


pytestmark = pytest.mark.usefixtures("case")


def test_nwb_obs_intervals():
    results = conditioning("one_unit.nwb", 1, blocks="blocks.csv")
    assert before_and_after_hz(results) == [9.9, 10.6]
    assert not results["target"]["learned"] and not results["target"]["rate_changed"]
    assert rates_hz("trials_only.nwb") == {"1": 10.4, "2": 9.8}
    assert len(info("trials_only.nwb")["gaps"]) == 36
    assert "36 gaps in all" in bmiloop("info", "trials_only.nwb").stdout


def test_ntt_four_copies():
    assert info("TT1.ntt")["units"] == {"chTT1#0#0": 10, "chTT1#0#1": 20, "chTT1#0#2": 30}
    data = load_dataset(Path("learns.ntt"), Options(target="chTT1#0#1", blocks="blocks.csv"))
    assert (list(data.trains), data.others) == (["chTT1#0#1"], [])


def test_table_channel_and_unit(tmp_path):
    assert "time_s" in refusal("as_exported.txt")
    found = rates_hz("renamed.txt")
    assert found == rates_hz("as_exported.txt", "--time-unit", "s")
    assert list(found.values()) == pytest.approx([5] * 5, abs=0.1)
    assert [
        name for name, kind in kinds("renamed.txt", tmp_path / "e").items() if kind != "sorted"
    ] == ["ch3#0"]


def test_smr_channel_number():
    assert rates_hz("two.smr") == {"ch3#1": 2, "ch4#1": 10}


def test_smr_events_and_realmark():
    assert info("mixed.smr")["units"] == {"unitA": 100, "ch2#1": 60}
    assert info("events_only.smr")["units"] == {"unitA": 100}


def test_smr_pause():
    assert info("paused.smr")["gaps"] == ["20.0 to 40.0 s: recording paused"]
    results = conditioning("paused.smr", "ch2#1", blocks="blocks.csv")
    assert results["target"]["baseline_hz"] == pytest.approx(10, abs=0.5)
    by_old_name = conditioning("paused.smr", "ch1#1", blocks="blocks.csv")
    assert by_old_name["target"] == results["target"]
    assert "no unit ch1#1, so ch2#1 was taken" in said(by_old_name)


def test_smr_spikes_outside_waveform():
    facts = info("short_wave.smr")
    assert (facts["spikes"], facts["gaps"]) == (100, [])


@pytest.mark.usefixtures("undrawn")
def test_phy_stale_report(tmp_path):
    shutil.copytree("sorted", folder := tmp_path / "sorted")
    report(folder / "params.py", tmp_path / "R", "--target", 2)
    shutil.copy("after_merge/spike_clusters.npy", folder)
    assert (
        "no unit 2" in report(folder / "params.py", tmp_path / "R", "--target", 2, status=2).stderr
    )


def test_blocks_overlap():
    results = conditioning("spikes.csv", 1, blocks="overlap.csv")
    assert before_and_after_hz(results) == [3, 12]
    assert results["target"] == conditioning("spikes.csv", 1, blocks="blocks.csv")["target"]
    assert "overlap by 0.01 s" in said(results)


def test_trials_reward_after_recording():
    results, blank = (
        conditioning("spikes.csv", 1, blocks="blocks.csv", trials=name)
        for name in ("trials.csv", "trials_blank.csv")
    )
    assert results["target"] == blank["target"]
    assert results["target"]["delta_fr"] == pytest.approx(0.10, abs=0.005)
    assert "9999" in said(results) and not said(blank)


def test_trials_success_column():
    table = load_dataset(Path("spikes.csv"), Options(blocks="blocks.csv", trials="trials.csv"))
    nwb = load_dataset(Path("reach.nwb"), Options(blocks="blocks.csv"))
    for data in (table, nwb):
        assert (sum(trial.reward_ns is not None for trial in data.trials), data.warnings) == (
            36,
            [],
        )
    first = nwb.trials[0]
    assert [first.target_ns, first.go_ns, first.onset_ns] == [
        2_500_000_000,
        3 * 10**9,
        3_300_000_000,
    ]


def test_nwb_epoch_tags():
    blocks = load_dataset(Path("tagged.nwb"), Options()).blocks
    assert [(block.kind, block.start_ns) for block in blocks] == [
        ("observation", 0),
        ("bmi", 60 * 10**9),
    ]
    assert conditioning("tagged.nwb", 1)["target"]["baseline"] == "observation"


def test_nwb_unknown_quality(tmp_path):
    assert list(kinds("units.nwb", tmp_path / "e").values()) == ["sorted"] + ["unsorted"] * 4
    assert "artifact, bad, multi" in said(info("units.nwb"))


def test_openephys_05_spike_group():
    facts = info("spike_group_1", "--sample-rate", 30_000)
    assert facts["units"] == {f"Electrode {n}#0": 100 for n in (1, 2, 3)}
    assert (facts["format"], facts["unit_kinds"]["used"]["unsorted"]) == ("Open Ephys binary", 3)


def test_nex_unsorted_and_templates(tmp_path):
    expected = {"sig001a": "sorted", "sig001b": "sorted", "sig001i": "unsorted"}
    assert kinds("sorter.nex", tmp_path / "e") == expected


def test_phy_export_all_unsorted(tmp_path):
    assert list(kinds(".", tmp_path / "e").values()) == ["unsorted", "sorted", "unsorted"]


def test_bombcell_labels(tmp_path):
    assert list(kinds(".", tmp_path / "e").values()) == ["noise", "sorted", "unsorted"]


@pytest.mark.usefixtures("undrawn")
def test_phy_units_left_out(tmp_path):
    words = "2 sorted used; 1 unsorted left out"
    assert words in report(".", tmp_path / "R", "--target", 0).stdout
    assert words in (tmp_path / "R/report.html").read_text("utf-8")
    assert words in bmiloop("info", ".").stdout


def test_table_times_per_trial():
    assert "the times restart with each trial" in refusal("spikes.csv")


def test_nwb_times_not_seconds():
    for name in ("samples.nwb", "ms.nwb"):
        assert "are whole numbers of seconds" in said(info(name))
    assert "--time-unit samples" in refusal("samples_15min.nwb")
    samples = info("samples.nwb", "--time-unit", "samples", "--sample-rate", 30_000)
    for facts, duration_s in ((samples, 8), (info("ms.nwb", "--time-unit", "ms"), 200)):
        assert (facts["duration_s"], said(facts)) == (pytest.approx(duration_s, abs=0.5), "")
        assert facts["rates_hz"]["1"] == pytest.approx(10, abs=0.5)


def test_export_loses_labels(tmp_path):
    before = kinds("sorted", tmp_path / "E")
    assert list(before.values()) == ["noise", "sorted", "unsorted"]
    assert kinds(tmp_path / "E/spikes.csv", tmp_path / "again") == before
    bmiloop("export", "paused.nev", "--csv", tmp_path / "N")
    assert len(gaps := info("paused.nev")["gaps"]) == 1
    assert info(tmp_path / "N/spikes.csv")["gaps"] == info(tmp_path / "N")["gaps"] == gaps


def test_neuralynx_sorted_copy():
    facts = info(".")
    assert facts["units"] == {"chSE1#0#1": 20, "chSE1#0#2": 30}
    assert "SE1_cells.nse was used and SE1.nse was not" in said(facts)


def test_neuralynx_odd():
    spikes = {name: info(name)["spikes"] for name in ("mixed", "ST1.nst", "undated.nse", "cut.nse")}
    assert list(spikes.values()) == [40, 20, 20, 19]
    assert "cut short" in said(info("cut.nse"))


@pytest.mark.usefixtures("undrawn")
def test_formula_in_header(tmp_path):
    report("spikes.csv", tmp_path, "--trials", "trials.csv", "--target", "=cmd()")
    assert (tmp_path / "tables/around_reward.csv").read_text().startswith("from_s,'=cmd() obs")


def test_control_character_label(tmp_path):
    assert report("spikes.csv", tmp_path, "--target", 1).stderr == ""
    assert "main task" in "".join(
        ElementTree.parse(tmp_path / "figures/course.svg").getroot().itertext()
    )


def test_mat_spike_struct():
    assert info("day1.spikes.cellinfo.mat")["units"] == {"1": 40, "2": 60, "3": 80}


def test_nwb_units_in_processing():
    facts = info("probe.nwb")
    assert facts["spikes"] == 180 and "processing/ecephys/units" in facts["read_as"][0]


def test_nwb_same_id_two_probes():
    facts = info("two.nwb")
    assert facts["units"] == dict.fromkeys("0123", 60) and "named by their row" in said(facts)


def test_nwb_nan_padding():
    facts = info("padded.nwb")
    assert facts["spikes"] == 100 and "NaN was left out of the spike times of unit 1" in said(facts)


def test_nwb_wall_clock_column():
    assert info("wall.nwb")["spikes"] == 40


@pytest.mark.parametrize("path", ["saved", "kilosort4_output", "firings.npz"])
def test_spikeinterface_outputs(path):
    assert info(path)["units"] == {"0": 40, "1": 60, "2": 80}


@pytest.mark.parametrize("path", [".", "spikes.times.npy"])
def test_alf_folder(path):
    assert info(path)["units"] == {"0": 40, "1": 60, "2": 80}


def test_openephys_formats():
    facts = info("spikes/Electrode 1")
    assert (facts["units"], facts["duration_s"]) == ({"Electrode 1#1": 40}, pytest.approx(19.39))
    assert "legacy Open Ephys format" in refusal("old.spikes")


def test_table_column_per_unit():
    assert info("export.txt")["units"] == {"sig001a": 40, "sig001b": 60, "sig002a": 80}


def test_nex5_file():
    assert "is a NEX5 file" in (message := refusal("sorted.nex5")) and "save it as .nex" in message


def test_phy_blank_cluster_id():
    assert "line 3: cluster_id is blank" in said(info("."))


def test_blocks_many_rows():
    """Its speed is in benchmarks/readers.py."""
    labels = [b.label for b in read_blocks(read_sheet(Path("blocks.csv"), ["start", "stop"]))]
    assert (labels[:2], labels[-1], len(set(labels))) == (["bmi", "bmi #2"], "bmi #1500", 1500)


def test_nwb_limits():
    assert "limit of 65,536 units" in refusal("units_65537.nwb")
    assert "limit of 200 characters" in refusal("long_label.nwb")
