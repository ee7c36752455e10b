"""Small questions about a path, which many readers ask."""

from pathlib import Path

from bmiloop.text import open_input


def folder_of(path: Path) -> Path:
    """The folder that was named, either by itself or by a file in it."""
    return path if path.is_dir() else path.parent


def file_bytes(path: Path) -> int:
    """A file's size. Whatever prevents reading it is an InputError."""
    with open_input(path):
        return path.stat().st_size
