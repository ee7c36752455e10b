"""`bmiloop blank`: a black window, so that the subject's monitor never shows the desktop."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from bmiloop.cli.terminal import is_interactive
from bmiloop.graph.node import watch_supervisor
from bmiloop.graph.plan import Windows
from bmiloop.rig.saved import load_rig
from bmiloop.windows import has_display, load_window


def show_backdrop(screen: int | None, rig: str | None, until_eof: bool) -> None:
    """Show it until Ctrl-C or, with `until_eof`, until the program that started it has gone."""
    if until_eof:
        load_window("backdrop")(screen, watch_supervisor())
    else:
        load_window("backdrop")(screen or load_rig(rig).screen)


@contextmanager
def behind_backdrop(windows: Windows | None) -> Iterator[None]:
    """Cover the monitor before the display opens, while it is restarted, and after it has closed.

    The backdrop is a process of its own, which ends at once if the subject has no monitor.
    """
    if not (windows and has_display()):
        yield
        return
    screen = [f"--screen={windows.screen}"] if windows.screen else []
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "bmiloop", "blank", "--until-eof", *screen],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    ) as backdrop:
        yield
        # The animal is still in its chair. A script must not be kept waiting, though.
        if backdrop.poll() is None and is_interactive():
            with suppress(EOFError, KeyboardInterrupt, OSError):
                input("The subject's monitor stays black until you press Enter. ")
