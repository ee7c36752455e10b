"""Finds the recording in a folder, or in the folders below it."""

from collections import deque
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from bmiloop.errors import InputError
from bmiloop.readers.files import folder_of
from bmiloop.readers.hints import Hints
from bmiloop.readers.recording import Recording
from bmiloop.readers.sorters.alf import alf_files, read_alf
from bmiloop.readers.sorters.klusters import klusters_files, read_klusters
from bmiloop.readers.sorters.phy import phy_files, read_phy
from bmiloop.readers.sorters.spikeinterface import read_spikeinterface, spikeinterface_files
from bmiloop.readers.vendors.neuralynx import neuralynx_files, read_neuralynx
from bmiloop.readers.vendors.open_ephys import open_ephys_files, read_open_ephys
from bmiloop.units import list_names

# So that naming a whole disk ends soon. Open Ephys keeps its spikes six folders down.
_MOST_DEPTH, _MOST_FOLDERS = 6, 5000


class Format(NamedTuple):
    """A format that is known by the names of its files."""

    name: str
    files: Callable[[Collection[str]], set[str]]  # picks its own from those in a folder
    read: Callable[[Path, Hints], Recording]  # takes the folder, or one of those files


def _read_electrode(path: Path, hints: Hints) -> Recording:
    folder = folder_of(path)
    return read_open_ephys(folder, [folder], hints)


def _phy_files(names: Collection[str]) -> set[str]:
    return set() if open_ephys_files(names) else phy_files(names)  # both have spike_times.npy


_OPEN_EPHYS = Format("Open Ephys", open_ephys_files, _read_electrode)
# If a folder has several, the first is read: a sorter's output before what it was made from.
_FORMATS = (
    Format("Phy", _phy_files, read_phy),
    Format("Klusters", klusters_files, read_klusters),
    Format("ALF", alf_files, read_alf),
    Format("SpikeInterface", spikeinterface_files, read_spikeinterface),
    Format("Neuralynx", neuralynx_files, lambda path, _: read_neuralynx(path)),
    _OPEN_EPHYS,
)


def format_of_file(path: Path) -> Format | None:
    """The format that this file is a part of, by its name and those of the files beside it."""
    names = {path.name, *_names_in(path.parent)}
    return next((each for each in _FORMATS if path.name in each.files(names)), None)


def formats_in(folder: Path) -> list[Format]:
    """The formats whose files are directly in this folder."""
    return _formats_among(_names_in(folder))


def read_folder(path: Path, hints: Hints) -> Recording | None:
    """Read the recording in a folder, or else the only one below it. None if there is none."""
    found = dict(_search(path))
    if not found:
        return None
    if all(formats == [_OPEN_EPHYS] for formats in found.values()):
        return read_open_ephys(path, list(found), hints)
    if len(found) > 1:
        listed = list_names((str(folder.relative_to(path)) for folder in found), 10)
        raise InputError(f"{path} holds several recordings or sortings: {listed}. Name one.")
    ((folder, (first, *others)),) = found.items()
    recording = first.read(folder, hints)
    names = set(_names_in(folder))
    warnings = [
        f"{folder} was read as {first.name}, but also holds files of {other.name}. To read those, "
        f"name one of them, such as {min(other.files(names) & names)}."
        for other in others
    ]
    notes = [] if folder == path else [f"The spikes are those in {folder}."]
    return replace(
        recording, warnings=(*recording.warnings, *warnings), notes=(*notes, *recording.notes)
    )


def holds_spikes(folder: Path) -> bool:
    """Whether `read_recording` would find spikes in this folder or below it."""
    return is_export(folder) or any(_search(folder))


def is_export(folder: Path) -> bool:
    """Whether this folder has the tables that `bmiloop export` writes."""
    return all((folder / name).is_file() for name in ("spikes.csv", "units.csv"))


def walk(top: Path) -> Iterator[tuple[Path, list[str]]]:
    """Each folder from `top` down, with the names in it. Clear those to look no further there."""
    waiting, n_seen = deque([(top, 0)]), 0
    while waiting:
        folder, depth = waiting.popleft()
        if (n_seen := n_seen + 1) > _MOST_FOLDERS:
            raise InputError(
                f"{top} has more than the limit of {_MOST_FOLDERS:,} folders. Name one of them."
            )
        yield folder, (names := _names_in(folder))
        if depth < _MOST_DEPTH:
            below = (folder / name for name in sorted(names) if not name.startswith((".", "__")))
            waiting += ((each, depth + 1) for each in below if _is_folder(each))


def _search(top: Path) -> Iterator[tuple[Path, list[Format]]]:
    """Each folder that holds a recording, with its formats. It does not look below those."""
    for folder, names in walk(top):
        if formats := _formats_among(names):
            yield folder, formats
            names.clear()


def _formats_among(names: Collection[str]) -> list[Format]:
    return [each for each in _FORMATS if each.files(names)]


def _names_in(folder: Path) -> list[str]:
    try:
        return [file.name for file in folder.iterdir()]
    except OSError:  # whoever opens a file in it says what is wrong
        return []


def _is_folder(path: Path) -> bool:
    try:
        return path.is_dir()
    except OSError:
        return False
