"""A session's notes: those typed while it ran, and those added to its folder afterwards."""

from datetime import datetime
from pathlib import Path

from bmiloop.clock import format_duration
from bmiloop.errors import InputError
from bmiloop.session.log import SessionLog
from bmiloop.text import read_text

LATER_NOTES = "notes.txt"  # The log is never changed once it has ended, so they have a file.
_MAX_BYTES = 1_000_000
# Not min(time_ns), which reads every tick: a live session's notes are read after each reward.
_FIRST_TICK = "SELECT time_ns FROM ticks WHERE typeof(time_ns) = 'integer' ORDER BY seq LIMIT 1"
# The cast keeps a note whose time is garbled.
_NOTES = "SELECT CAST(time_ns AS INT), value FROM events WHERE kind = 'note' ORDER BY seq"


def read_notes(log: SessionLog) -> list[str]:
    """Each note in order. One from the log begins with its time from the first tick."""
    first_ns = next((time_ns for (time_ns,) in log.query(_FIRST_TICK)), 0)
    logged = log.query(_NOTES)
    notes = [f"{format_duration(max(time_ns - first_ns, 0))} {text}" for time_ns, text in logged]
    try:
        return notes + _read_later_notes(log.folder)
    except InputError as error:  # The session itself must still open.
        return [*notes, str(error)]


def add_later_note(folder: Path, text: str, now: datetime) -> None:
    """Add a dated line to the notes of a session that is not running."""
    if not (line := " ".join(text.split())):
        raise InputError("A note needs some text.")
    # The file is written anew, since an editor may have saved it in another encoding.
    lines = [*_read_later_notes(folder), f"{now:%Y-%m-%d %H:%M} {line}", ""]
    (draft := folder / f"{LATER_NOTES}.new").write_text("\n".join(lines), "utf-8")
    draft.replace(folder / LATER_NOTES)


def _read_later_notes(folder: Path) -> list[str]:
    path = folder / LATER_NOTES
    if not (path.exists() and path.stat().st_size):
        return []
    lines = read_text(path, max_bytes=_MAX_BYTES).split("\n")
    return [line.strip() for line in lines if line.strip()]
