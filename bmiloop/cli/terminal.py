"""Printing to a terminal that may have been closed, or to a pipe that has lost its reader."""

import os
import sys
from contextlib import suppress
from typing import TextIO


def tell(text: str, stream: TextIO | None = None) -> None:
    """Print a line. If nobody can read it any more, drop it and all later output to that place."""
    stream = stream or sys.stdout
    try:
        print(text, file=stream, flush=True)
    except OSError:
        # Otherwise the next print would fail too, and so would Python's last flush as it exits.
        with suppress(OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
            for dead in [each for each in (1, 2) if os.path.sameopenfile(each, stream.fileno())]:
                os.dup2(nowhere.fileno(), dead)


def is_interactive() -> bool:
    """Whether somebody could see a question, and answer it."""
    return bool(sys.stdin and sys.stdin.isatty() and sys.stdout.isatty())
