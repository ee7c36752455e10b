"""Whether there is a screen, and the windows that can be opened on it."""

import os
import sys
from collections.abc import Callable
from typing import Any

from bmiloop.errors import BmiloopError
from bmiloop.plugins import installed


def has_display() -> bool:
    """Whether a window could be opened. Any Qt platform that is set counts, even offscreen."""
    signs = "QT_QPA_PLATFORM", "DISPLAY", "WAYLAND_DISPLAY"
    return sys.platform in ("win32", "darwin") or any(map(os.environ.get, signs))


def load_window(name: str) -> Callable[..., Any]:
    """The function that runs the window of this name, such as "console". It imports Qt."""
    if not has_display():
        raise BmiloopError("There is no display. Run this on a desktop, or use bmiloop ctl.")
    window: Callable[..., Any] = installed("windows")[name].load()
    return window
