"""One message for a broken file, whether a reader or another library finds the damage."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bmiloop.errors import BmiloopError, InputError


def damaged(path: Path, format: str, cause: str) -> InputError:
    """The error for a file that is not the `format` it seemed to be, such as "an NWB file"."""
    return InputError(
        f"{path} is cut short or damaged, or is not {format}: {cause}. "
        "Copy it again from the computer that wrote it."
    )


def cut_in_header(path: Path, format: str) -> InputError:
    """The error for a file that is too short to hold its own header."""
    return damaged(path, format, "it ends inside its header")


@contextmanager
def explaining_damage(path: Path, format: str) -> Iterator[None]:
    """Turn whatever a library raises while it reads `path` into the error of `damaged`."""
    try:
        yield
    except (BmiloopError, ImportError):
        raise
    except Exception as error:
        raise damaged(path, format, f"{type(error).__name__}, {str(error)[:200]}") from error
