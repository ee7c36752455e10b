"""What commands print."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from bmiloop.session.describe import describe_session, summarize
from bmiloop.session.log import SessionLog


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def print_summary(folder: Path) -> None:
    with closing(SessionLog(folder)) as log:
        # A live run has said these already.
        remarks = describe_session(log)["remarks"] if log.meta.mode == "simulate" else []
        print(*remarks, *summarize(log), f"Session: {folder}", sep="\n")


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """On a terminal, a bar; give the function the fraction that is done."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(title, total=1)
        yield lambda fraction: progress.update(task, completed=fraction)
