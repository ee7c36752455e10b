"""The folder that a report is written into, and how a finished one is recognised."""

import hashlib
import json
import shutil
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from bmiloop.results.numbers import Numbers
from bmiloop.session.writer import require_new

_MARK = ".bmiloop-results"  # an empty file, by which we know a folder to be ours
_METHODS = 4  # raise this when a statistic changes, so that older reports are not taken as done
_WRITTEN = "results.json", "report.html", "figures", "tables"


def claim(folder: Path) -> None:
    """Make a folder of results, or clear the report in one that we made. Refuse any other."""
    if not (folder / _MARK).exists():
        require_new(folder)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _MARK).touch()
    for path in (folder / name for name in _WRITTEN):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


def fingerprint(*inputs: object) -> str:
    """Give a short digest that changes with any input, the methods or bmiloop's version."""
    return hashlib.sha256(repr((version("bmiloop"), _METHODS, inputs)).encode()).hexdigest()[:16]


def read_results(folder: Path) -> Numbers:
    """Read a report's results.json."""
    results: Numbers = json.loads((folder / "results.json").read_text("utf-8"))
    return results


def finished(folder: Path, wanted: str) -> Numbers | None:
    """Give the results in this folder, if the report is whole and has the wanted fingerprint."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        results = read_results(folder)
        if results["provenance"]["fingerprint"] == wanted and (folder / "report.html").is_file():
            return results
    return None
