"""What commands print."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from bmiloop.cli.terminal import tell
from bmiloop.readers.recording import Recording
from bmiloop.session.describe import describe_session
from bmiloop.session.log import SessionLog
from bmiloop.session.summary import summarize


def warn(warnings: Iterable[str]) -> None:
    """Print each warning on stderr, so that it does not spoil output meant for a program."""
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def print_notes(recording: Recording) -> None:
    """Say how a recording was read, where there was a choice."""
    for note in recording.notes:
        print(note)


def print_summary(folder: Path) -> None:
    """Print what happened in a session that has just ended, and where it is."""
    with closing(SessionLog(folder)) as log:
        # The sources' remarks on themselves. A live run has printed them as it began.
        remarks = describe_session(log)["remarks"] if log.meta.mode == "simulate" else []
        tell("\n".join([*remarks, *summarize(log), f"Session: {folder}"]))


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Show a bar, on a terminal only. Call the yielded function with the fraction done."""
    if not sys.stderr.isatty():
        yield lambda fraction: None
        return
    from rich.console import Console  # only now, since a script need not wait for it to load
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task(title, total=1)
        yield lambda fraction: progress.update(task, completed=fraction)
