"""The file `subjects.sqlite`, and what is entered in it by hand. It outlasts the sessions."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from difflib import SequenceMatcher
from pathlib import Path
from typing import Literal

from bmiloop.errors import BmiloopError, InputError
from bmiloop.rig.home import home
from bmiloop.units import Unit

EntryKind = Literal["added", "weight_g", "fluid_ml", "daily_cap_ml", "note"]

_MOST = {"weight_g": 1e6, "fluid_ml": 1e4, "daily_cap_ml": 1e4}
_USUAL_CHANGE = 0.2  # of a weight, from one entry to the next
# The table targets is as release 0.1.0 wrote it. Times are local, but for those named utc.
_SCHEMA = """
CREATE TABLE IF NOT EXISTS targets
    (subject TEXT COLLATE NOCASE, electrode TEXT, unit TEXT, session TEXT, utc TEXT);
CREATE TABLE IF NOT EXISTS released  -- rows taken out of targets
    (subject TEXT COLLATE NOCASE, electrode TEXT, unit TEXT, session TEXT, utc TEXT);
CREATE TABLE IF NOT EXISTS sessions
    (id TEXT PRIMARY KEY, subject TEXT COLLATE NOCASE, tally TEXT /* JSON */);
CREATE TABLE IF NOT EXISTS fluid (  -- what a session's valve gave on one day
    id TEXT, subject TEXT COLLATE NOCASE, day TEXT, volume_ml REAL, unmeasured_rewards INT,
    PRIMARY KEY (id, day)
);
CREATE TABLE IF NOT EXISTS entries (subject TEXT COLLATE NOCASE, time TEXT, kind TEXT, value);
"""


@contextmanager
def open_subjects() -> Iterator[sqlite3.Connection]:
    """The file, within one transaction."""
    path = home() / "subjects.sqlite"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(path, timeout=3)) as db, db:
            db.executescript(_SCHEMA)
            yield db
    except (OSError, sqlite3.Error) as error:
        raise BmiloopError(
            f"Cannot use the subjects' history in {path}: {error}. Repair it, or set BMILOOP_HOME "
            "to another folder."
        ) from None


def subject_names() -> list[str]:
    """Every animal that has a record."""
    tables = "entries", "sessions", "targets", "released"
    with open_subjects() as db:
        query = " UNION ".join(f"SELECT subject FROM {table}" for table in tables)
        return [name for (name,) in db.execute(f"{query} ORDER BY 1")]


def is_known(subject: str) -> bool:
    """Whether this animal has a record. As in SQLite, the case of A to Z makes no difference."""
    return subject.encode().lower() in (name.encode().lower() for name in subject_names())


def describe_unknown(subject: str) -> str:
    """Say that there is no such animal, and which ones there are."""
    names = sorted(subject_names(), key=lambda name: -SequenceMatcher(None, name, subject).ratio())
    others = f" There are: {', '.join(names[:10])}." if names else ""
    return f"There is no animal named {subject}.{others}"


def read_cap_ml(text: str) -> float | None:
    """A daily cap as it was typed."""
    if text.strip().lower() == "none":
        return None
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{text[:40]!r} is no cap. Give millilitres, or none.") from None


def add_entry(subject: str, kind: EntryKind, value: str | float | None, now: datetime) -> str:
    """Enter something about an animal. Give a caution if it looks like a slip, or else nothing."""
    if not 0 < len(subject) <= 200 or subject != subject.strip():
        raise InputError("An animal's name has 1 to 200 letters, with no space at either end.")
    if kind == "note" and not str(value).strip():
        raise InputError("A note needs some text.")
    with open_subjects() as db:
        caution = ""
        if isinstance(value, int | float):
            query = "SELECT time, value FROM entries WHERE subject = ? AND kind = ? ORDER BY rowid"
            caution = _check_amount(kind, value, db.execute(query, (subject, kind)).fetchall(), now)
        row = subject, now.isoformat(timespec="seconds"), kind, value
        db.execute("INSERT INTO entries VALUES (?, ?, ?, ?)", row)
    return caution


def _check_amount(
    kind: EntryKind, value: float, earlier: list[tuple[str, float]], now: datetime
) -> str:
    if kind == "fluid_ml" and value <= 0:
        # More than was entered would hide what the valve gave, or what is entered later.
        entered_ml = round(sum(ml for time, ml in earlier if time[:10] == str(now.date())), 6)
        if -value > entered_ml:
            raise InputError(f"Only {entered_ml:g} ml were entered today. Take off that at most.")
    elif not 0 < value <= _MOST[kind]:
        raise InputError(f"{kind} is {value:g}. Give more than 0, and up to {_MOST[kind]:,.0f}.")
    if kind == "weight_g" and earlier and abs(value / earlier[-1][1] - 1) > _USUAL_CHANGE:
        return f"The last weight was {earlier[-1][1]:g} g. If this one is wrong, enter it again."
    return ""


def used_electrodes(subject: str) -> tuple[str, ...]:
    """The electrodes that this subject has been conditioned on."""
    with open_subjects() as db:
        query = "SELECT DISTINCT electrode FROM targets WHERE subject = ? ORDER BY 1"
        return tuple(electrode for (electrode,) in db.execute(query, (subject,)))


def record_target(subject: str, electrode: str, unit: str, session: Path) -> None:
    """Add a conditioned unit to the subject's history."""
    with open_subjects() as db:
        insert_target(db, subject, electrode, unit, str(session.resolve()))


def use_electrode(subject: str, name: str) -> str:
    """Mark an electrode as used, on the operator's word. Give a caution if its name is unusual."""
    if not (electrode := Unit.named(name.strip()).electrode):
        raise InputError("Name the electrode, such as ch71.")
    if electrode not in used_electrodes(subject):
        with open_subjects() as db:
            insert_target(db, subject, electrode, "", "")
    if re.fullmatch(r"(.+/)?ch[1-9]\d*", electrode):
        return ""
    return f"This rules out only an electrode named exactly {electrode}. Most are named like ch71."


def insert_target(
    db: sqlite3.Connection, subject: str, electrode: str, unit: str, folder: str
) -> None:
    """As `record_target`, within a transaction."""
    row = subject, electrode, unit, folder
    db.execute("INSERT INTO targets VALUES (?, ?, ?, ?, datetime('now'))", row)


def release_electrode(subject: str, name: str) -> None:
    """Let an electrode be drawn again. That it was once used is kept."""
    electrode = Unit.named(name.strip()).electrode
    if electrode not in (used := used_electrodes(subject)):
        raise InputError(f"{subject} has not used {electrode}. Used: {', '.join(used) or 'none'}.")
    with open_subjects() as db:
        rows = "FROM targets WHERE subject = ? AND electrode = ?"
        db.execute(f"INSERT INTO released SELECT * {rows}", (subject, electrode))
        db.execute(f"DELETE {rows}", (subject, electrode))
