"""ALF folders, as the International Brain Laboratory shares them: a file for each attribute."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from bmiloop.errors import InputError
from bmiloop.readers.collector import Collector
from bmiloop.readers.curation import Curation, is_label_column
from bmiloop.readers.damage import explaining_damage
from bmiloop.readers.files import folder_of
from bmiloop.readers.hints import GIVE_TIME_UNIT, Hints
from bmiloop.readers.limits import check_counts, check_size
from bmiloop.readers.names import cluster_unit
from bmiloop.readers.npy import open_npy, read_per_unit
from bmiloop.readers.recording import Recording
from bmiloop.readers.sorters.clusters import add_columns
from bmiloop.readers.sorters.label_files import read_label_files

# [_namespace_]object.attribute[.anything else, such as a UUID].extension
_NAME = re.compile(r"(?:_[^_.]+_)?(spikes|clusters)\.([^.]+)(?:\..+)?\.(npy|pqt|csv|tsv)")


def alf_files(names: Collection[str]) -> set[str]:
    """Which of a folder's files are ALF's spikes and clusters; none if it has no spike times."""
    found = {name: match.groups() for name in names if (match := _NAME.fullmatch(name))}
    return set(found) if ("spikes", "times", "npy") in found.values() else set()


def read_alf(path: Path, hints: Hints) -> Recording:
    """Read spikes.times and spikes.clusters, with any labels of the clusters."""
    folder = folder_of(path)
    files = _latest_files(folder)

    def only(attribute: str) -> Path:
        paths = [
            file for file, found in files.items() if found.groups() == ("spikes", attribute, "npy")
        ]
        if len(paths) > 1:
            raise InputError(f"{folder} has both {paths[0].name} and {paths[1].name}. Keep one.")
        return paths[0] if paths else folder / f"spikes.{attribute}.npy"

    collector = Collector(folder, GIVE_TIME_UNIT)
    if (latest := only("times").parent) != folder:
        collector.notes.append(f"The spikes are those of the revision {latest.name}.")
    curation = Curation[int](collector)
    read_label_files(latest, curation, collector)
    for file, found in files.items():
        if found[1] == "clusters" and file.parent >= latest:  # older labels are of another sorting
            for name, labels in _read_labels(file, attribute=found[2]):
                curation.add(name, labels)
    labelled = curation.settle()
    with open_npy(only("times")) as times, open_npy(only("clusters")) as clusters:
        add_columns(
            collector,
            times,
            clusters,
            hints.period_s(times.path),
            lambda number: labelled(number, cluster_unit(number)),
            are_samples=False,
        )
    return collector.finish("ALF")


def _latest_files(folder: Path) -> dict[Path, re.Match[str]]:
    """Each file with the parts of its name. One in a later revision replaces the earlier one."""
    revisions = sorted(each for each in folder.glob("#*#") if each.is_dir())
    files: dict[Path, re.Match[str]] = {}
    for revision in (folder, *revisions):
        paths = sorted(revision.iterdir())
        own = {file: found for file in paths if (found := _NAME.fullmatch(file.name))}
        replaced = {found.groups() for found in own.values()}
        files = {file: found for file, found in files.items() if found.groups() not in replaced}
        files |= own
    return files


def _read_labels(file: Path, attribute: str) -> Iterator[tuple[str, dict[int, Any]]]:
    """Each column of labels in a file, by cluster. A cluster's number is that of its row."""
    if file.suffix == ".npy" and is_label_column(attribute):
        with open_npy(file) as column:
            yield attribute, dict(enumerate(read_per_unit(column)))
    elif file.suffix != ".npy" and attribute == "metrics":
        columns = _read_parquet(file) if file.suffix == ".pqt" else _read_text(file)
        numbers = columns.pop("cluster_id", None)
        for name, labels in columns.items():
            with explaining_damage(file, "a table of clusters"):
                rows = range(len(labels)) if numbers is None else [int(float(n)) for n in numbers]
            # Here the label is the share of the IBL's tests that the cluster passed.
            is_score = name == "label" and any(str(each)[:1].isdigit() for each in labels)
            yield "IBL label" if is_score else name, dict(zip(rows, labels, strict=True))


def _is_wanted(column: str) -> bool:
    return column == "cluster_id" or is_label_column(column)


def _read_parquet(file: Path) -> dict[str, list[Any]]:
    from arro3.io import read_parquet

    check_size(file, file.stat().st_size)
    columns: dict[str, list[Any]] = {}
    n_rows = 0
    with explaining_damage(file, "a Parquet file"):
        for batch in read_parquet(file):
            check_counts(file, units=(n_rows := n_rows + batch.num_rows))
            for name in filter(_is_wanted, batch.column_names):
                columns.setdefault(name, []).extend(batch.column(name).to_pylist())
    return columns


def _read_text(file: Path) -> dict[str, list[Any]]:
    from bmiloop.readers.sheet import read_sheet  # only now, because it loads numba

    sheet = read_sheet(file, [], others=["cluster_id|label|ks2_label"])
    return {name: sheet.text(name) for name in filter(_is_wanted, sheet.columns)}
