import json
import os
import re
import shutil

import numpy as np
import pytest

import bmiloop as api
from support.cli import bmiloop, sets, sql
from support.reference import S, condition, exact_ns, read_rows, read_trains


@pytest.fixture(scope="module")
def original(table, tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay") / "S"
    bmiloop("replay", table, "--set", "target=a", "--set", "threshold_hz=30", "--out", folder)
    return folder


@pytest.fixture
def session(original, tmp_path):
    return shutil.copytree(original, tmp_path / ("S ä#%" if os.name == "nt" else "S ä#?%"))


@pytest.mark.long
def test_77_minutes_of_a_rat_equal_the_plain_reference(shared, tmp_path):
    path = shared / "data/rat-pfc-sleep-task-sleep/spikes.csv"
    options = sets({"target": 10, "threshold_hz": 25})
    bmiloop("replay", path, "--protocol", "bmi-only", *options, "--out", tmp_path / "S")
    bmiloop("verify", tmp_path / "S")
    bmiloop("export", tmp_path / "S", "--csv", tmp_path / "csv")

    trains = read_trains(path)
    counts, rewards = condition(trains["10"], 0, exact_ns("4617.6004"), threshold_hz=25)
    ticks = read_rows(tmp_path / "csv/ticks.csv")
    assert (len(counts), len(rewards)) == (46_173, 361)
    assert {exact_ns(tick["time_s"]): int(tick["count"]) for tick in ticks} == counts
    assert [exact_ns(row["time_s"]) for row in read_rows(tmp_path / "csv/rewards.csv")] == rewards
    assert read_trains(tmp_path / "csv/spikes.csv") == trains


def test_a_blackrock_file_replays_and_a_wrong_target_lists_its_units(shared, tmp_path):
    path = shared / "data/blackrock-nev/example_1.nev"
    error = bmiloop("replay", path, "--set", "target=ch71#4", "--out", tmp_path / "S", status=2)
    assert "ch71#2" in error.stderr
    bmiloop("replay", path, "--set", "target=ch71#2", "--out", tmp_path / "S")
    facts = json.loads(bmiloop("info", tmp_path / "S", "--json").stdout)
    assert (facts["target"], facts["spikes"], facts["units"]["ch71#2"]) == ("ch71#2", 14_210, 103)
    session = api.open_session(tmp_path / "S")
    _, rewards = condition(session.spikes["ch71#2"].tolist(), 0, 3640 * 10**6, threshold_hz=25)
    assert session.rewards["time_ns"].tolist() == rewards != []


def test_the_api_gives_the_session_as_arrays(session, table):
    opened, trains = api.open_session(session), read_trains(table)
    assert {unit: times.tolist() for unit, times in opened.spikes.items()} == trains
    counts, rewards = condition(trains["a"], 0, 120 * S - 1, threshold_hz=30)
    assert opened.ticks["count"].tolist() == list(counts.values())
    assert opened.rewards["time_ns"].tolist() == rewards
    assert opened.trials["stop_ns"][opened.trials["outcome"] == "rewarded"].tolist() == rewards
    assert np.ma.getmaskarray(opened.trials["onset_ns"]).all()
    assert (opened.target, opened.protocol["threshold_hz"]) == ("a", 30)
    assert opened.blocks["kind"].tolist() == ["bmi"]
    assert [path.name for path in session.iterdir()] == ["session.sqlite"]


def test_replaying_a_session_shows_what_another_setting_would_have_rewarded(session, table):
    other = session.with_name("other")
    bmiloop("replay", session, *sets({"target": "c", "threshold_hz": 55}), "--out", other)
    _, rewards = condition(read_trains(table)["c"], 0, 120 * S - 1, threshold_hz=55)
    assert api.open_session(other).rewards["time_ns"].tolist() == rewards
    bmiloop("verify", other)


@pytest.mark.parametrize(
    ("change", "tick_s"),
    [
        ("UPDATE ticks SET count = count + 1 WHERE time_ns = 7300000000", 7.3),
        ("UPDATE ticks SET cursor = 0.123 WHERE time_ns >= 50000000000", 50),
        ("DELETE FROM ticks WHERE time_ns = 9000000000", 9),
        ("UPDATE rewards SET pulse_ms = 81 WHERE number = 3", "third reward"),
        ("DELETE FROM rewards WHERE number = 3", "third reward"),
        ("DELETE FROM events WHERE kind = 'finished'", 119.9),
    ],
)
def test_verify_names_the_first_tick_that_was_altered(session, change, tick_s):
    if tick_s == "third reward":
        tick_s = sql(session, "SELECT time_ns / 1e9 FROM rewards WHERE number = 3")[0][0]
    sql(session, change)
    error = bmiloop("verify", session, status=1).stderr
    assert float(re.search(r"tick of ([\d.]+) s", error)[1]) == tick_s


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("PRAGMA user_version = 99", "format 99"),
        ("UPDATE meta SET value = '{' WHERE key = 'protocol'", "meta, with its protocol"),
    ],
)
def test_a_session_that_cannot_be_read_says_why(session, change, words):
    sql(session, change)
    assert words in bmiloop("verify", session, status=2).stderr


def test_nothing_is_ever_overwritten(session, table):
    before = (session / "session.sqlite").read_bytes()
    assert "already exists" in bmiloop("replay", table, "--out", session, status=2).stderr
    bmiloop("run", "bmi-only", "--source", table, "--headless", "--out", session, status=2)
    bmiloop("export", table, "--csv", session, status=2)
    assert (session / "session.sqlite").read_bytes() == before


def test_names_stay_text_in_a_spreadsheet_and_read_back(tmp_path):
    (path := tmp_path / "in.csv").write_text('unit,time_s\n=1+1,0.1\n-1,0.2\n"a,""b",0.3\n')
    bmiloop("export", path, "--csv", tmp_path / "csv")
    exported = tmp_path / "csv/spikes.csv"
    assert [row["unit"] for row in read_rows(exported)] == ["'=1+1", "-1", 'a,"b']
    units = json.loads(bmiloop("info", exported, "--json").stdout)["units"]
    assert units == {"=1+1": 1, "-1": 1, 'a,"b': 1}
