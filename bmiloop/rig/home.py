"""The folder for what bmiloop keeps between sessions."""

import os
from pathlib import Path

from platformdirs import user_data_path


def home() -> Path:
    """The folder. BMILOOP_HOME overrides the usual one."""
    return Path(os.environ.get("BMILOOP_HOME") or user_data_path("bmiloop", appauthor=False))
