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
        raise BmiloopError(
            f'This needs {library}. Add it with: pip install "bmiloop[{_EXTRA_OF[library]}]"'
        ) from None
