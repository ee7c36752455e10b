"""The recorder, on a real SQLite file."""

from contextlib import closing

from bmiloop.graph.recorder import Recorder
from bmiloop.graph.wire import Entries, Stored
from bmiloop.messages import Command
from bmiloop.session.layout import Meta
from bmiloop.session.log import SessionLog
from bmiloop.session.writer import SessionWriter, create_session
from support.bench import protocol
from support.virtual.hardware import Disk
from support.virtual.host import Host


def test_a_full_disk_is_reported_and_loses_nothing_once_there_is_room(tmp_path):
    create_session(tmp_path, Meta("run", protocol().model_dump(mode="json"), 0, "made up"))
    notes = [Command("note", letter * 100_000) for letter in "abc"]
    first, second, third = (Entries(seq, [note]) for seq, note in enumerate(notes))
    with closing(SessionWriter(tmp_path)) as writer:
        recorder = Recorder(writer)
        assert recorder.commit([first, first, third]) == Stored(1, idle=False)
        assert recorder.just_stored == notes[:1]
        writer._db.execute("PRAGMA max_page_count = 1")  # SQLite's own way to fill a disk
        full = Stored(1, idle=True, error="database or disk is full")
        assert [recorder.commit([second]), recorder.commit([])] == [full, full]
        assert recorder.just_stored == []
        writer._db.execute("PRAGMA max_page_count = 1000000")
        assert recorder.commit([second, third]) == Stored(3, idle=False)
    with closing(SessionLog(tmp_path)) as log:
        assert list(log.read(Command)) == notes


def test_a_refusal_is_an_error_that_asks_for_the_entries_again_and_does_not_last():
    recorder = Recorder(Disk(Host(), None, None))
    recorder.commit([Entries(0, [Command("pause")])])
    assert (recorder.refuse("gone"), recorder.just_stored) == (Stored(1, True, "gone"), [])
    assert recorder.commit([Entries(1, [Command("stop")])]) == Stored(2, idle=False)


def test_a_commit_that_fails_and_yet_lands_is_not_stored_again():
    disk = Disk(Host(), None, None)
    disk.full_until_ns, disk.failed_commits_land = 10**18, True
    recorder, frame = Recorder(disk), Entries(0, [Command("stop")])
    assert [recorder.commit([frame]).next_seq for _ in range(2)] == [1, 1]
    assert disk.log == frame.entries
