"""For tests that need more than Python."""

import ctypes
import os
import sys
from functools import cache

import pytest


def skip_on_windows(why):
    return pytest.mark.skipif(sys.platform == "win32", reason=why)


only_on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def require(present, what):
    """Skip the test if this is lacking. CI installs all that tests need, so there it fails."""
    __tracebackhide__ = True
    if not present and os.environ.get("CI"):
        pytest.fail(f"CI lacks {what}")
    if not present:
        pytest.skip(f"needs {what}")


def require_qt():
    require(_qt_loads(), "Qt's system libraries, such as libEGL")


@cache
def _qt_loads():
    try:
        from PySide6 import QtCore, QtTest, QtWidgets  # noqa: F401

        if sys.platform == "linux":  # Qt aborts the process if its platform does not load
            plugins = QtCore.QLibraryInfo.path(QtCore.QLibraryInfo.LibraryPath.PluginsPath)
            ctypes.CDLL(f"{plugins}/platforms/libqoffscreen.so")
    except (ImportError, OSError):
        return False
    return True
