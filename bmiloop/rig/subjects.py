"""Which electrodes each subject has been conditioned on, kept across sessions."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from platformdirs import user_data_path

from bmiloop.errors import BmiloopError


def home() -> Path:
    """The folder for what bmiloop keeps between sessions. BMILOOP_HOME overrides the usual one."""
    return Path(os.environ.get("BMILOOP_HOME") or user_data_path("bmiloop", appauthor=False))


def used_electrodes(subject: str) -> tuple[str, ...]:
    """The electrodes that this subject has been conditioned on."""
    with _history() as db:
        query = "SELECT DISTINCT electrode FROM targets WHERE subject = ? ORDER BY 1"
        return tuple(electrode for (electrode,) in db.execute(query, (subject,)))


def record_target(subject: str, electrode: str, unit: str, session: Path) -> None:
    """Add a conditioned unit to the subject's history."""
    with _history() as db:
        row = subject, electrode, unit, str(session.resolve())
        db.execute("INSERT INTO targets VALUES (?, ?, ?, ?, datetime('now'))", row)


@contextmanager
def _history() -> Iterator[sqlite3.Connection]:
    path = home() / "subjects.sqlite"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(path, timeout=0.2)) as db, db:
            db.execute(
                "CREATE TABLE IF NOT EXISTS targets "
                "(subject TEXT COLLATE NOCASE, electrode TEXT, unit TEXT, session TEXT, utc TEXT)"
            )
            yield db
    except (OSError, sqlite3.Error) as error:
        raise BmiloopError(
            f"Cannot use the subjects' history in {path}: {error}. Repair it, or set BMILOOP_HOME "
            "to another folder."
        ) from None
