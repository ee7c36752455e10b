"""Heavy libraries are extras. A missing one names its install command."""

from collections.abc import Iterator
from contextlib import contextmanager

from bmiloop.errors import BmiloopError

_EXTRA_OF = {
    "dask": "analysis",
    "distributed": "analysis",
    "elephant": "analysis",
    "sklearn": "analysis",
    "threadpoolctl": "analysis",
    "sounddevice": "sound",
    "h5py": "files",
    "arro3": "files",
    "numcodecs": "files",
    "python_calamine": "files",
    "neo": "analysis",
    "pynwb": "files",
    "matplotlib": "analysis",
    "pyqtgraph": "gui",
    "PySide6": "gui",
    "scipy": "analysis",
}


@contextmanager
def naming_extras() -> Iterator[None]:
    """Turn a failed import of an optional library into an error that says how to install it."""
    try:
        yield
    except ModuleNotFoundError as error:
        library = str(error.name).partition(".")[0]
        if library not in _EXTRA_OF:
            raise
        extra = _EXTRA_OF[library]
        raise BmiloopError(
            f"This needs {library}, of the extra [{extra}]. Add it with: {_install_command(extra)}"
        ) from None


def _install_command(extra: str) -> str:
    """Name the extra's own libraries. By bmiloop's name, pip could fetch a stranger's package."""
    from importlib.metadata import requires  # only now, since it is slow to import

    lines = (line.partition(";") for line in requires("bmiloop") or ())
    needed = (f'"{each.strip()}"' for each, _, marker in lines if f'extra == "{extra}"' in marker)
    return f"pip install {' '.join(needed)}"
