"""Open a window in this process. Qt is imported only once it is known to load."""

import ctypes
import os
import signal
import sys
from contextlib import closing
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING

from bmiloop.errors import BmiloopError
from bmiloop.graph.plan import Plan
from bmiloop.graph.sockets import Endpoints

if TYPE_CHECKING:
    from PySide6.QtWidgets import QApplication

_PACKAGES = (
    "libegl1 libgl1 libdbus-1-3 libfontconfig1 libglib2.0-0 libxkbcommon-x11-0 libx11-xcb1 "
    "libxcb-cursor0 libxcb-icccm4 libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 "
    "libxcb-shape0 libxcb-xkb1 fonts-dejavu-core"
)
_APT = f"On Debian or Ubuntu, run:\n  sudo apt install {_PACKAGES}"
_REMEDIES = {
    "win32": "It needs Windows 10 or later, and Microsoft's Visual C++ Redistributable.",
    "darwin": 'Update macOS, or install an earlier Qt: pip install "PySide6-Essentials<6.12"',
}


def open_console(session: Path | Endpoints, dismissed: Event | None = None) -> None:
    """Run the console until it is closed, or `dismissed` is set."""
    application = _start_qt()
    from .console.window import Console
    from .model.feeds import open_feed

    with closing(open_feed(session)) as feed:
        console = Console(feed)
        console.show_on_screen()
        _run(application, dismissed)


def open_display(plan: Plan, dismissed: Event) -> None:
    """Run the subject's display until the session ends, or `dismissed` is set."""
    application = _start_qt()
    from .display.saver import hold_off_x_saver
    from .display.window import Display

    hold_off_x_saver(application)
    with closing(Display(plan)):
        _run(application, dismissed)


def open_start_dialog() -> None:
    """Run the start window until it is closed."""
    application = _start_qt()
    from .start.window import StartWindow

    window = StartWindow()
    window.show()
    _run(application, None)


def open_backdrop(screen: int | None, dismissed: Event | None = None) -> None:
    """Keep the subject's monitor black until Ctrl-C, or `dismissed` is set."""
    application = _start_qt()
    from .display.monitor import show_backdrop
    from .display.saver import hold_off_x_saver

    if not (backdrop := show_backdrop(screen)):
        raise BmiloopError("There is only one monitor, so there is none to keep black.")
    hold_off_x_saver(application)
    _run(application, dismissed)
    backdrop.close()


def name_monitor(screen: int) -> str:
    """The system's name for the monitor of this number. Raise if there is none."""
    _start_qt()
    from .display.monitor import find_monitor

    monitor = find_monitor(screen)
    return monitor.name() if monitor else ""


def _start_qt() -> "QApplication":
    try:
        from PySide6.QtCore import QLibraryInfo
        from PySide6.QtWidgets import QApplication

        # Qt aborts the process if its platform does not load, so try that first.
        platform = os.environ.get("QT_QPA_PLATFORM", "xcb" if os.environ.get("DISPLAY") else "")
        if sys.platform == "linux" and platform == "xcb":
            plugins = QLibraryInfo.path(QLibraryInfo.LibraryPath.PluginsPath)
            ctypes.CDLL(f"{plugins}/platforms/libqxcb.so")
            _check_x_server()
    except ModuleNotFoundError:
        raise
    except (ImportError, OSError) as error:
        raise BmiloopError(
            f"Qt cannot load its system libraries ({error}). {_REMEDIES.get(sys.platform, _APT)}\n"
            "Or do without windows: --headless."
        ) from None
    from .theme import apply_theme

    application = QApplication(["bmiloop"])
    apply_theme(application)
    return application


def _check_x_server() -> None:
    xcb = ctypes.CDLL("libxcb.so.1")
    xcb.xcb_connect.restype = ctypes.c_void_p
    connection = ctypes.c_void_p(xcb.xcb_connect(None, None))
    # Left open, because an X server may reset itself when its only client goes.
    if xcb.xcb_connection_has_error(connection):
        raise BmiloopError(
            f"The display {os.environ.get('DISPLAY', '')} cannot be opened. Check DISPLAY, or do "
            "without windows: --headless."
        )


def _run(application: "QApplication", dismissed: Event | None) -> None:
    from PySide6.QtCore import QTimer

    if dismissed is None:
        signal.signal(signal.SIGINT, lambda *_: application.exit())
    # Python handles a signal only while Python code runs, so Ctrl-C needs this timer too.
    timer = QTimer(application)
    timer.timeout.connect(lambda: application.exit() if dismissed and dismissed.is_set() else None)
    timer.start(100)
    application.exec()
