"""Keep the computer and its screen awake. Nobody touches them in a session, so both look idle.

Every hold belongs to this process, and the system drops it if the process is killed. The screen
saver of the X server itself is held off by the subject's window, in `gui/display/saver.py`.
"""

import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from threading import Event, Thread
from typing import NamedTuple

_ANSWER_S = 2
_LOGIN_SCREEN = Path("/etc/systemd/system/display-manager.service")


class Risks(NamedTuple):
    """What an idle computer may do."""

    sleeps: bool
    blanks: bool


@contextmanager
def keep_awake(screen: bool, say: Callable[[str], None]) -> Iterator[None]:
    """Hold off automatic suspend, and with `screen` the screen saver too.

    A thread does the asking, so a desktop that is slow to answer delays nothing. If something
    cannot be held off, that thread calls `say` once, with what to switch off by hand.
    """
    released = Event()
    Thread(target=_hold, args=(screen, say, released), name="keep awake", daemon=True).start()
    try:
        yield
    finally:
        released.set()


def find_risks(platform: str, environ: Mapping[str, str], has_login_screen: bool) -> Risks:
    """What this computer may do unless it is told not to.

    On Linux, it is a desktop or its login screen that suspends, so a server is left in peace.
    """
    if platform != "linux":
        return Risks(sleeps=True, blanks=True)
    has_desktop = has_login_screen or "XDG_CURRENT_DESKTOP" in environ
    return Risks(sleeps=has_desktop, blanks="WAYLAND_DISPLAY" in environ)


def advise(risks: Risks) -> str:
    """Tell the operator what to switch off by hand, if anything."""
    match risks:
        case Risks(sleeps=True, blanks=True):
            what = "this computer or its screen"
            settings = "automatic suspend, the screen saver and blanking"
        case Risks(sleeps=True):
            what, settings = "this computer", "automatic suspend"
        case Risks(blanks=True):
            what, settings = "the screen", "the screen saver and blanking"
        case _:
            return ""
    return f"bmiloop cannot keep {what} awake. Switch off {settings} in the system's settings."


def _hold(screen: bool, say: Callable[[str], None], released: Event) -> None:
    # A desktop that has gone by the end cannot be told, and need not be.
    with suppress(Exception), ExitStack() as holds:
        stays_running = _try_to_enter(holds, _ask_desktop(screen=False))
        # Over ssh there is no desktop to ask, and logind may grant only the lesser hold.
        if _try_to_enter(holds, _ask_logind("idle:sleep")):
            stays_running = True
        else:
            _try_to_enter(holds, _ask_logind("idle"))
        may_blank = screen and not _try_to_enter(holds, _ask_desktop(screen=True))
        risks = find_risks(sys.platform, os.environ, _LOGIN_SCREEN.exists())
        if advice := advise(Risks(risks.sleeps and not stays_running, risks.blanks and may_blank)):
            say(advice)
        released.wait()


def _try_to_enter(holds: ExitStack, hold: AbstractContextManager[None]) -> bool:
    try:
        holds.enter_context(hold)
    except Exception:  # each system fails in its own way, and none may end a session
        return False
    return True


@contextmanager
def _ask_desktop(screen: bool) -> Iterator[None]:
    """Windows, macOS, GNOME, KDE and the other desktops that follow freedesktop.org."""
    from wakepy import keep

    mode = keep.presenting if screen else keep.running
    with mode(on_fail="error"):
        yield


@contextmanager
def _ask_logind(what: str) -> Iterator[None]:
    """Linux with systemd, which wakepy does not ask. The hold lasts while its file is open."""
    from jeepney import DBusAddress, new_method_call
    from jeepney.io.blocking import open_dbus_connection
    from jeepney.wrappers import unwrap_msg

    name = "org.freedesktop.login1"
    logind = DBusAddress("/org/freedesktop/login1", name, f"{name}.Manager")
    call = new_method_call(logind, "Inhibit", "ssss", (what, "bmiloop", "A live session", "block"))
    with open_dbus_connection("SYSTEM", enable_fds=True) as bus:
        (lock,) = unwrap_msg(bus.send_and_get_reply(call, timeout=_ANSWER_S))
    with lock:
        yield
