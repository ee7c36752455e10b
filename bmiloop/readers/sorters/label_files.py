"""The tables in which Phy, Kilosort, Bombcell and others keep a label for each cluster."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING

from bmiloop.readers.collector import Collector
from bmiloop.readers.curation import Curation, is_label_column
from bmiloop.text import open_input

if TYPE_CHECKING:
    from bmiloop.readers.sheet import Sheet

_NAME = re.compile(r"cluster_(.+)\.(tsv|csv)", re.IGNORECASE)

# Where two files have the same column, the later wins. Phy's cluster_info.tsv repeats the others.
_ORDER = {"info": 0, "groups": 2, "group": 3}
_BOMBCELL_FOLDERS = "bombcell", "qMetrics"


def is_label_file(name: str) -> bool:
    """Whether this is the name of such a table."""
    found = _NAME.fullmatch(name)
    return bool(found and (found[1].lower() in _ORDER or is_label_column(found[1])))


def read_label_files(folder: Path, curation: Curation[int], collector: Collector) -> None:
    """Add the labels of each such table in this folder, and in Bombcell's below it."""
    folders = [*filter(Path.is_dir, (folder / name for name in _BOMBCELL_FOLDERS)), folder]
    found = [
        (match[1].lower(), path)
        for each in folders
        for path in sorted(each.iterdir())
        if (match := _NAME.fullmatch(path.name))
    ]
    for topic, path in sorted(found, key=lambda pair: _ORDER.get(pair[0], 1)):
        if is_label_file(path.name) or _mentions_labels(path):
            from bmiloop.readers.sheet import read_sheet  # only now, because it loads numba

            sheet = read_sheet(path, [], others=["cluster_id|id"])
            clusters = _read_clusters(sheet, collector)
            for name in sheet.columns:
                if topic == "info" and not is_label_column(name):
                    continue
                labels = {
                    n: t for n, t in zip(clusters, sheet.text(name), strict=True) if n is not None
                }
                curation.add(name, labels, is_certain=name == "group")


def _mentions_labels(path: Path) -> bool:
    """Whether a table under another name, such as a lab's own, may hold labels too."""
    with open_input(path) as file:
        return bool(re.search(rb"(?i)\b(mua|noise)\s", file.read(1 << 16)))


def _read_clusters(sheet: "Sheet", collector: Collector) -> list[int | None]:
    numbers = sheet.numbers("cluster_id" if sheet.has("cluster_id") else "id").tolist()
    for row, number in enumerate(numbers):
        if not (math.isnan(number) or number.is_integer()):
            raise sheet.error(row, "cluster_id is not a whole number. Correct it.")
    if blank := [row for row, number in enumerate(numbers) if math.isnan(number)]:
        problem = "cluster_id is blank, so the row's label was not used."
        collector.warnings.append(str(sheet.error(blank[0], problem)))
    return [None if math.isnan(number) else int(number) for number in numbers]
