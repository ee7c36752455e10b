"""A session whose settings changed on the way, as replay, export and the report see it."""

import json
import shutil

import numpy as np
import pytest
from pynwb import NWBHDF5IO

import bmiloop as api
from bmiloop.messages import Command
from bmiloop.offline.runner import run_offline
from bmiloop.results.conditioning.blocks import target_blocks, was_drawn_at_random
from bmiloop.results.load import load_dataset
from bmiloop.results.options import Options
from bmiloop.session.layout import Meta
from support.bench import new_unit, poisson_train, protocol, spikes
from support.cli import bmiloop
from support.reference import S, read_rows

BLOCKS = [{"kind": "rest", "duration_s": 60}, {"kind": "bmi", "duration_s": 60}]
STEERING = {
    70: ("set", "reward.pulse_ms=30 iti_ms=1000"),
    71: ("note", "<b>calm</b>"),
    80: ("extend", "20"),
    81: ("repeat", ""),
}


def record(folder, commands, seconds=210, **keys):
    """Units that fire at 20 Hz throughout, and an operator who acts at these seconds."""
    rng = np.random.default_rng(1)
    trains = [poisson_train(rng, 20, 0, seconds) for _ in "abcd"]
    inputs = [*map(new_unit, "abcd"), spikes(0)]
    for second in range(1, seconds + 1):
        parts = [train[(train >= (second - 1) * S) & (train < second * S)] for train in trains]
        unit = np.repeat(range(4), list(map(len, parts)))
        inputs.append(spikes(second * S, np.concatenate(parts), unit))
        inputs += [Command(*commands[second])] if second in commands else []
    keys = protocol(**{"blocks": BLOCKS} | keys).model_dump(mode="json")
    run_offline(folder, Meta("replay", keys, 0, "test"), inputs)
    return folder


@pytest.fixture(scope="module")
def steered(tmp_path_factory):
    return record(tmp_path_factory.mktemp("changes") / "S", STEERING)


@pytest.mark.parametrize(
    ("options", "sizes_ms", "bmi_s"),
    [
        ("", {80, 30}, [80, 60]),
        ("--set reward.pulse_ms=55", {55}, [80, 60]),
        ("--set blocks.bmi.duration_s=30", {80, 30}, [30, 30]),
        ("--protocol bmi-only --set target=a", {80}, [201]),
    ],
)
def test_a_replay_follows_the_changes_but_for_those_it_replaces(
    steered, tmp_path, options, sizes_ms, bmi_s
):
    bmiloop("replay", steered, *options.split(), "--out", tmp_path / "R")
    bmiloop("verify", tmp_path / "R")
    session = api.open_session(tmp_path / "R")
    blocks = session.blocks
    assert set(session.rewards["pulse_ms"]) == sizes_ms
    assert ((blocks["stop_ns"] - blocks["start_ns"]) / S)[
        blocks["kind"] == "bmi"
    ].round().tolist() == bmi_s
    assert ("iti_ms" in session.settings["key"]) == ("--protocol" not in options)


def test_changes_and_notes_reach_info_the_exports_and_the_report(steered, tmp_path):
    folder = shutil.copytree(steered, tmp_path / "S")
    bmiloop("ctl", folder, "note", "=drank", "later")
    bmiloop("verify", folder)
    info = bmiloop("info", folder).stdout
    assert "Changed reward.pulse_ms: 80 to 30." in info
    assert "Note, 1:10 <b>calm</b>" in info and "=drank later" in info
    assert json.loads(bmiloop("info", folder, "--json").stdout)["changes"][1]["value"] == 1000
    assert "iti_ms=1000\n" in bmiloop("ctl", folder, "set").stdout

    bmiloop("export", folder, "--csv", tmp_path / "csv")
    first = read_rows(tmp_path / "csv/settings.csv")[0]
    assert list(first.values()) == ["70.0", "reward.pulse_ms", "30", "80", "operator"]
    bmiloop("export", folder, "--nwb", tmp_path / "s.nwb")
    with NWBHDF5IO(tmp_path / "s.nwb") as io:
        nwb = io.read()
        assert nwb.processing["bmiloop"]["settings"]["key"][:].tolist() == [
            "reward.pulse_ms",
            "iti_ms",
        ]
        assert "=drank later" in nwb.notes

    bmiloop("analyze", "conditioning", folder, "--out", tmp_path / "report")
    page = (tmp_path / "report/report.html").read_text("utf-8")
    for text in ("&lt;b&gt;calm", "=drank later", "<td>reward.pulse_ms</td>", "<td>bmi (2)</td>"):
        assert text in page


def test_a_notes_file_from_another_editor_is_read_and_added_to(steered, tmp_path):
    folder = shutil.copytree(steered, tmp_path / "S")
    (folder / "notes.txt").write_text("Zoë bit\r\n\r\n", "utf-16", newline="")
    bmiloop("ctl", folder, "note", "µ")
    _, by_hand, added = api.open_session(folder).notes
    assert (by_hand, added[-2:]) == ("Zoë bit", " µ")


def test_chance_is_judged_by_the_interval_that_was_in_force(tmp_path):
    """Nothing is learned, so a shorter interval must raise chance as much as it raises the hits."""
    blocks = [{"kind": "rest", "duration_s": 200}, {"kind": "bmi", "duration_s": 300}]
    folder = record(tmp_path / "S", {210: ("set", "iti_ms=1000")}, 501, blocks=blocks, iti_ms=6000)
    hits = api.analyze("conditioning", [folder])["hits"]
    assert hits["per_min"] > 30
    assert hits["chance_per_min"] == pytest.approx(hits["per_min"], rel=0.2)


def test_the_analysis_takes_the_target_s_longest_stint_and_a_second_draw_for_a_choice(tmp_path):
    tries = {5: ("target", "a"), 62: ("target", "b"), 65: ("target", "a")}
    data = load_dataset(record(tmp_path / "tried", tries, 121), Options())
    assert [block.span_ns for block in target_blocks(data)] == [(65 * S, 120_400_000_000)]
    keys = {"target": "random", "draw": {"max_hz": 40}}
    for n_draws in (1, 2):
        draws = {5 + n: ("target", "random") for n in range(n_draws)}
        data = load_dataset(record(tmp_path / str(n_draws), draws, 70, **keys), Options())
        assert was_drawn_at_random(data) == (n_draws == 1)


def test_units_lists_those_that_could_be_drawn_and_one_unit_s_intervals(steered):
    named = bmiloop("ctl", steered, "units", "b").stdout
    train = api.open_session(steered).spikes["b"]
    train = train[(train >= 141 * S) & (train < 201 * S)]
    assert f"b: {len(train) / 60:.1f} Hz, {(np.diff(train) < 2e6).mean():.1%} of" in named
    assert ("\nb: " in bmiloop("ctl", steered, "units").stdout) == (len(train) / 60 <= 20)
