"""Whether there is a screen, and the windows that can be opened on it."""

import os
import sys
from collections.abc import Callable
from typing import Any

from bmiloop.errors import BmiloopError
from bmiloop.plugins import installed


def has_display() -> bool:
    signs = "QT_QPA_PLATFORM", "DISPLAY", "WAYLAND_DISPLAY"
    return sys.platform in ("win32", "darwin") or any(map(os.environ.get, signs))


def load_window(name: str) -> Callable[..., Any]:
    if not has_display():
        raise BmiloopError("There is no display. Run this on a desktop, or use bmiloop ctl.")
    window: Callable[..., Any] = installed("windows")[name].load()
    return window
