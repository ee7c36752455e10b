"""Sessions whose last entries were deleted, and those that only look so."""

import json
import shutil
from contextlib import closing

import pytest

import bmiloop as api
from bmiloop.messages import Command, Connected
from bmiloop.offline.runner import run_offline
from bmiloop.session.contents import read_damage
from bmiloop.session.layout import ENTRY_TYPES, Meta, table_of
from bmiloop.session.log import SessionLog
from bmiloop.session.writer import SessionWriter
from support.bench import new_unit, protocol, spikes
from support.cli import bmiloop, sql
from support.promises import unpack
from support.reference import MS, S


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """10 s, marked as a live run: one of those may rightly have no end."""
    inputs = [Connected("source", "bench", "spikes"), new_unit("a")]
    inputs += map(spikes, range(0, 10 * S, 100 * MS))
    folder = tmp_path_factory.mktemp("ending") / "S"
    run_offline(folder, Meta("run", protocol().model_dump(mode="json"), 0, "bench"), inputs)
    return folder


@pytest.fixture
def session(original, tmp_path):
    return shutil.copytree(original, tmp_path / "S")


def delete_later_half(folder):
    """Cut just before an input, so that no decision is seen to be lacking. Give how many went."""
    batches = sql(folder, "SELECT seq FROM spikes ORDER BY seq")
    (first_seq,), n_deleted = batches[len(batches) // 2], 0
    present = {name for (name,) in sql(folder, "SELECT name FROM sqlite_master")}
    for table in present.intersection(map(table_of, ENTRY_TYPES)):
        n_deleted += len(sql(folder, f"DELETE FROM {table} WHERE seq >= ? RETURNING 1", first_seq))
    return n_deleted


@pytest.mark.parametrize("then", ["SELECT 1", "VACUUM", "DELETE FROM ticks WHERE time_ns = 2e9"])
def test_a_deleted_end_is_counted_and_fails_verify(session, then):
    n_deleted = delete_later_half(session)
    sql(session, then)
    told = f"the last {n_deleted} of them are gone. What is left stops at 4.9 s."
    assert told in bmiloop("verify", session, status=1).stderr
    assert told in json.loads(bmiloop("info", session, "--json").stdout)["damage"][-1]
    with pytest.warns(UserWarning, match="is damaged"):
        assert told in api.open_session(session).damage[-1]


def test_a_garbled_count_does_not_keep_a_session_from_opening(session):
    sql(session, "UPDATE meta SET value = x'ff00' WHERE key = 'entries'")
    assert api.open_session(session).damage == []


def test_a_garbled_last_tick_does_not_hide_that_there_is_no_end(session):
    n_deleted = delete_later_half(session)
    sql(session, "UPDATE meta SET value = value - ? WHERE key = 'entries'", n_deleted)
    sql(session, "UPDATE ticks SET time_ns = 'x' WHERE time_ns = 4.9e9")
    with closing(SessionLog(session)) as log:
        assert "stops at 4.8 s without an end" in read_damage(log)[0]


@pytest.mark.parametrize(
    ("name", "then", "cause"),
    [("resumed", "SELECT 1", "rows were deleted from"), ("bmi-only", "VACUUM", "a replay or")],
)
def test_what_can_be_known_of_a_session_that_kept_no_count(name, then, cause, tmp_path):
    delete_later_half(folder := unpack(name, tmp_path))
    sql(folder, then)
    assert f"The session's end is missing: {cause}" in bmiloop("verify", folder, status=1).stderr


def test_an_older_session_keeps_a_count_once_it_is_resumed(tmp_path):
    folder = unpack("cut-short", tmp_path)
    with closing(SessionWriter(folder)) as writer:
        writer.append([Command("note", "last")])
    with closing(SessionLog(folder)) as log:
        assert (log.format_version, log.damage) == (2, [])
    sql(folder, "DELETE FROM commands WHERE argument = 'last'")
    with closing(SessionLog(folder)) as log:
        assert "the last 1 of them are gone" in log.damage[0]
