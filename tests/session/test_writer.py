"""A commit on another thread must not fail unseen."""

import sqlite3
from contextlib import closing

import pytest

from bmiloop.messages import Command
from bmiloop.session.layout import DATABASE, Meta
from bmiloop.session.writer import OfflineWriter, SessionWriter, create_session
from support.bench import protocol

# SQLite checks this constraint only at the commit, as it would find a full disk only then.
TRAP = """
CREATE TABLE parent (id INTEGER PRIMARY KEY);
CREATE TABLE child (id REFERENCES parent DEFERRABLE INITIALLY DEFERRED);
CREATE TRIGGER trap AFTER INSERT ON commands WHEN new.argument = 'fails'
BEGIN INSERT INTO child VALUES (1); END;
"""


@pytest.mark.parametrize("notes", [["kept", "fails"], ["kept", "fails", "never written"]])
def test_a_failed_commit_is_raised_and_nothing_is_written_after_it(tmp_path, notes):
    create_session(tmp_path, Meta("replay", protocol().model_dump(mode="json"), 0, "bench"))
    with closing(sqlite3.connect(tmp_path / DATABASE)) as db:
        db.executescript(TRAP)
    with pytest.raises(sqlite3.IntegrityError), closing(OfflineWriter(tmp_path)) as writer:
        writer._commit.result()
        writer._db.execute("PRAGMA foreign_keys = ON")
        for note in notes:
            writer.append([Command("note", note)])
    with closing(SessionWriter(tmp_path)) as writer:
        assert writer.next_seq == 1
