"""A digest of a report's inputs, by which a finished report is known to be still right."""

import hashlib
from pathlib import Path

from bmiloop.results.dataset import Dataset
from bmiloop.results.options import Options
from bmiloop.results.tables import find_table
from bmiloop.text import open_input

_DIGESTED_FIELDS = (
    "target",
    "start_ns",
    "stop_ns",
    "blocks",
    "trials",
    "missing",
    "census",
    "warnings",
)


def digest_inputs(path: Path, options: Options, data: Dataset | None) -> str:
    """Something that changes with the inputs. A session is known by its files' sizes and times."""
    digest = hashlib.sha256(str(path.resolve()).encode(errors="replace"))
    if data is None:
        files = sorted(path.iterdir()) if path.is_dir() else [path]
        stats = ((file.name, file.stat()) for file in files if file.is_file())
        facts: object = [(name, stat.st_size, stat.st_mtime_ns) for name, stat in stats]
    else:
        facts = [getattr(data, name) for name in _DIGESTED_FIELDS]
        for name, train in data.trains.items():
            digest.update(repr((name, len(train))).encode() + train.tobytes())
        if path.is_file():  # for the columns of its own tables
            facts = [facts, path.stat().st_size, path.stat().st_mtime_ns]
    digest.update(repr(facts).encode())
    for table in (find_table(name, path) for name in options.tables.values()):
        if table.is_file():
            with open_input(table) as file:
                while block := file.read(1 << 20):
                    digest.update(block)
    return digest.hexdigest()
