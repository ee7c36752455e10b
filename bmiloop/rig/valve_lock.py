"""The lock by which sessions and the valve's tools keep each other out."""

import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager

from bmiloop.errors import BmiloopError
from bmiloop.rig.home import home


def session_in_progress() -> AbstractContextManager[None]:
    """Keep the valve's tools out while a session runs. Several sessions can run at once."""
    refusal = "The valve is being flushed, tested or calibrated. Start when that has ended."
    return _locked("BEGIN; SELECT * FROM sqlite_master", refusal)


def valve_to_oneself() -> AbstractContextManager[None]:
    """Keep sessions out while the valve is worked by hand, or raise if one is running."""
    refusal = (
        "A session is running on this computer, or the valve is being worked already. In a "
        "session, every pulse must pass its gate: use bmiloop ctl SESSION reward."
    )
    return _locked("BEGIN EXCLUSIVE", refusal)


@contextmanager
def _locked(sql: str, refusal: str) -> Iterator[None]:
    """SQLite's locks can be shared or exclusive on every system, and end with their process."""
    with ExitStack() as stack:
        try:
            home().mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context(closing(sqlite3.connect(home() / "valve.lock", timeout=0.2)))
            lock.executescript(f"PRAGMA journal_mode = OFF; {sql}")
        except (OSError, sqlite3.Error) as error:
            # A folder that can hold no lock is no reason to keep an animal from its session.
            if getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_BUSY:
                raise BmiloopError(refusal) from None
        yield
