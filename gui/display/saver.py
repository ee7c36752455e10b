"""Hold off the X server's own screen saver and power saving, which ask no desktop."""

import ctypes

from PySide6.QtCore import QTimer
from PySide6.QtGui import QGuiApplication

_RESET_EVERY_MS = 500  # the shortest delay that X allows is a second
_RESET = 0  # XCB_SCREEN_SAVER_RESET


def hold_off_x_saver(application: QGuiApplication) -> None:
    """Restart X's idle time again and again, as a key would, while this application runs.

    No setting is changed, so there is none to put back if the process is killed.
    """
    if application.platformName() != "xcb":
        return
    xcb = ctypes.CDLL("libxcb.so.1")
    xcb.xcb_connect.restype = ctypes.c_void_p
    connection = ctypes.c_void_p(xcb.xcb_connect(None, None))  # if it fails, calls do nothing

    def reset() -> None:
        xcb.xcb_force_screen_saver(connection, _RESET)
        xcb.xcb_flush(connection)

    timer = QTimer(application)
    timer.timeout.connect(reset)
    timer.start(_RESET_EVERY_MS)
