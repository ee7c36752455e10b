"""A small session, and spare places of its own, for tests of what can befall its files."""

from contextlib import closing

from bmiloop.graph import spare
from bmiloop.messages import Command
from bmiloop.rig.home import home
from bmiloop.session.layout import Meta
from bmiloop.session.log import SessionLog
from bmiloop.session.writer import create_session
from support.bench import protocol


def new_session(folder, monkeypatch):
    """Give its meta. The spare places are the test's home, and `temporary` beside the folder."""
    (temporary := folder.with_name("temporary")).mkdir()
    monkeypatch.setattr(spare, "gettempdir", lambda: temporary)
    monkeypatch.setattr(spare, "_USUAL_PLACES", ())
    create_session(folder, meta := Meta("run", protocol().model_dump(mode="json"), 0, "made up"))
    return meta


def block_home():
    (home() / "rescued").touch()  # a file where the folder should be, which stops root too


def notes(letters):
    return [Command("note", letter) for letter in letters]


def read_notes(folder):
    with closing(SessionLog(folder)) as log:
        assert log.damage == []
        return "".join(note.argument for note in log.read(Command))
