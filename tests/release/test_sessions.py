"""What an earlier release stored must open, whole, and verify. Never write these files again."""

import json
from contextlib import closing

import pytest

import bmiloop
from bmiloop.messages import ElectrodeSettings
from bmiloop.offline.verify import verify
from bmiloop.protocol import Protocol
from bmiloop.rig.subjects import used_electrodes
from bmiloop.session.log import SessionLog
from bmiloop.session.writer import SessionWriter
from support.cli import bmiloop as command
from support.cli import sql
from support.promises import RELEASES, VERSIONS, describe_session, unpack

STORED = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(RELEASES.glob("*/sessions.json"))
}


@pytest.mark.parametrize(("release", "name"), [(r, name) for r in STORED for name in STORED[r]])
def test_a_released_session_opens_whole_and_verifies(release, name, tmp_path):
    folder, released = unpack(name, tmp_path, release), STORED[release][name]
    present = describe_session(folder)
    assert {key: present.get(key) for key in released} == released
    n_ticks, n_rewards = (int(released[f"{t}.time_ns"].split()[0]) for t in ("ticks", "rewards"))
    with closing(SessionLog(folder)) as log:
        assert (log.format_version, log.meta.rules_version) == VERSIONS[release]
        assert verify(log) == (n_ticks, n_rewards, name != "cut-short")
    assert n_rewards > 0


@pytest.mark.parametrize("release", STORED)
def test_a_released_history_of_subjects_opens(release, tmp_path, monkeypatch):
    monkeypatch.setenv("BMILOOP_HOME", str(unpack("home", tmp_path, release)))
    assert used_electrodes("M1") == ("ch2", "ch5")


def test_a_live_run_with_commands_stimulation_and_a_restart_of_the_engine(tmp_path):
    folder = unpack("restarted", tmp_path)
    with closing(SessionLog(folder)) as log:
        assert (log.format_version, verify(log)) == (1, (199, 7, True))
    session = bmiloop.open_session(folder)
    assert (session.target, session.damage) == ("ch1#1", [])
    assert [len(train) for train in session.spikes.values()] == [106, 573, 104, 784, 134, 262]
    assert session.protocol.keys() == Protocol.model_fields.keys()
    assert session.ticks["count"].sum() == 2236
    assert session.rewards["cause"].tolist() == ["manual", "movement", "observation", *["bmi"] * 4]
    assert session.rewards["time_ns"][-1] == 16_800_000_000
    assert session.commands["name"].tolist() == ["reward", "note", "threshold"]
    assert len(session.signals["hand"].time_ns) == 2028
    assert (len(session.gaps["reason"]), len(session.stimulations["sham"])) == (1, 4)


def test_a_released_session_that_goes_on_gains_the_later_tables_and_loses_nothing(tmp_path):
    folder = unpack("cut-short", tmp_path)
    with closing(SessionWriter(folder)) as writer:
        writer.append([kept := ElectrodeSettings("source", "ch1", -65, "none", "hoops", "{}")])
    with pytest.warns(UserWarning, match="without an end"):
        present, released = describe_session(folder), STORED["0.1.0"]["cut-short"]
    assert all(present[key] == released[key] for key in released if key != "damage")
    with closing(SessionLog(folder)) as log:
        assert (log.format_version, log.meta.rules_version) == (2, 1)
        assert list(log.read(ElectrodeSettings)) == [kept]
        assert verify(log).rewards > 0


def test_the_later_tables_are_exported_empty_and_are_not_missed_in_a_damaged_file(tmp_path):
    folder = unpack("bmi-only", tmp_path)
    command("export", folder, "--csv", tmp_path / "csv")
    assert (tmp_path / "csv/sync_pulses.csv").read_text() == "time_s,number,pulse_ms\n"
    sql(folder, "DELETE FROM spikes WHERE seq = (SELECT seq FROM spikes LIMIT 1 OFFSET 20)")
    with closing(SessionLog(folder)) as log:
        assert "1 entry is missing" in log.damage[0] and "no table" not in log.damage[0]
