"""A session's last entries, saved elsewhere and added later."""

import sqlite3
from contextlib import closing

import pytest
from msgspec.structs import replace

from bmiloop.codec import encode
from bmiloop.graph.unrecorded import point_to_unrecorded, save_unrecorded
from bmiloop.graph.wire import Entries
from bmiloop.rig.home import home
from bmiloop.session.writer import SessionWriter
from support.accidents import block_home, new_session, notes, read_notes
from support.cli import bmiloop

FRAMES = [encode(Entries(1, notes("b"))), encode(Entries(2, notes("cd")))]


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "S"


@pytest.fixture
def meta(folder, monkeypatch):
    return new_session(folder, monkeypatch)


def record(folder, letters):
    with closing(SessionWriter(folder)) as writer:
        writer.append(notes(letters))


@pytest.mark.parametrize("stored", ["a", "ab", "abcd"])
def test_they_are_added_once_though_the_folder_was_renamed(stored, folder, meta):
    record(folder, stored)
    file = save_unrecorded(FRAMES, meta)
    of_another_session = save_unrecorded(FRAMES, replace(meta, run_id="other"))
    bmiloop("recover", folder := folder.rename(folder.with_name("S2")))
    assert (read_notes(folder), file.exists(), of_another_session.exists()) == ("abcd", False, True)
    assert "No entries" in bmiloop("recover", folder).stdout


@pytest.mark.parametrize(
    ("stored", "why"), [("", "entries 0 to 0 are missing"), ("ax", "gone on without")]
)
def test_they_are_never_joined_to_a_log_that_they_do_not_follow(stored, why, folder, meta):
    record(folder, stored)
    file = save_unrecorded(FRAMES, meta)
    assert why in bmiloop("recover", folder, status=1).stderr
    assert (read_notes(folder), file.exists()) == (stored, True)


def test_while_the_disk_is_still_full_the_way_out_is_told(folder, meta, monkeypatch):
    def fail(*_):
        raise sqlite3.OperationalError("database or disk is full")

    record(folder, "a")
    block_home()
    file = save_unrecorded(FRAMES, meta)
    assert file.parent.name == "temporary"
    monkeypatch.setattr(SessionWriter, "append", fail)
    error = bmiloop("recover", folder, status=1).stderr
    assert f"disk is full. They are saved in {file}. That place is temporary" in error
    assert f"bmiloop recover {folder}" in bmiloop("info", folder).stderr


def test_a_file_that_has_gone_is_asked_for_and_found_in_the_folder(folder, meta):
    record(folder, "a")
    point_to_unrecorded(folder, file := save_unrecorded(FRAMES, meta))
    file = file.rename(folder.with_name(file.name))
    assert "cannot be found" in bmiloop("recover", folder, status=1).stderr
    file.rename(folder / file.name)
    assert "last 3 entries" in bmiloop("recover", folder).stdout
    assert [path.name for path in folder.iterdir()] == ["session.sqlite"]


def test_the_pointer_leads_to_a_place_that_is_no_longer_searched(folder, meta, monkeypatch):
    record(folder, "a")
    point_to_unrecorded(folder, save_unrecorded(FRAMES, meta))
    monkeypatch.setenv("BMILOOP_HOME", str(home() / "another"))
    bmiloop("recover", folder)
    assert read_notes(folder) == "abcd"


def test_with_no_place_at_all_there_is_no_file(meta, tmp_path):
    block_home()
    (tmp_path / "temporary").rmdir()
    (tmp_path / "temporary").touch()
    assert save_unrecorded(FRAMES, meta) is None
