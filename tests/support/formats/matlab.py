"""MATLAB files. A list is a cell array, a dict is a struct, and a tuple of dicts a struct array."""

import h5py
import numpy as np
from scipy.io import savemat

from support.formats.made import RATE_HZ


def save_mat(path, version, **variables):
    if version == 5:
        savemat(
            path,
            {name: _for_scipy(value) for name, value in variables.items()},
            do_compression=True,
        )
        return path
    with h5py.File(path, "w", userblock_size=512) as file:
        references = _References(file.create_group("#refs#"))
        for name, value in variables.items():
            _store(file, name, value, references)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def _for_scipy(value):
    if isinstance(value, dict):
        return {key: _for_scipy(item) for key, item in value.items()}
    if not isinstance(value, list | tuple):
        return value
    is_cell = isinstance(value, list)
    array = np.empty((1, len(value)), object if is_cell else [(key, object) for key in value[0]])
    for n, item in enumerate(value):
        array[0, n] = _for_scipy(item) if is_cell else tuple(_for_scipy(item).values())
    return array


class _References:
    def __init__(self, group):
        self.group, self.count = group, 0

    def to(self, items):
        made = []
        for item in items:
            self.count += 1
            made.append(_store(self.group, str(self.count), item, self).ref)
        return np.array(made, h5py.ref_dtype).reshape(-1, 1)


def _store(parent, name, value, references):
    if isinstance(value, dict):
        node, matlab_class = parent.create_group(name), "struct"
        for key, item in value.items():
            _store(node, key, item, references)
    elif isinstance(value, tuple):
        node, matlab_class = parent.create_group(name), "struct"
        for key in value[0]:
            node[key] = references.to(item[key] for item in value)
    elif isinstance(value, list):
        node, matlab_class = parent.create_dataset(name, data=references.to(value)), "cell"
    elif isinstance(value, str):
        letters = np.array([[ord(letter)] for letter in value], np.uint16)
        node, matlab_class = parent.create_dataset(name, data=letters), "char"
    elif not (array := np.atleast_2d(value)).size:
        node, matlab_class = parent.create_dataset(name, data=np.zeros(2, np.uint64)), "double"
        node.attrs["MATLAB_empty"] = 1
    else:
        node = parent.create_dataset(name, data=array.T)
        matlab_class = {"float64": "double", "float32": "single"}.get(
            array.dtype.name, array.dtype.name
        )
    node.attrs["MATLAB_class"] = np.bytes_(matlab_class)
    return node


def write_cell_explorer(folder, made, version):
    spikes = {
        "ts": [unit.ticks for unit in made.units],
        "times": [unit.seconds for unit in made.units],
        "UID": np.arange(len(made.units)) + 101.0,
        "maxWaveformCh1": made.column("tetrode"),
        "quality": [unit.label for unit in made.units],
        "rawWaveform": [np.sin(np.arange(32.0)) for _ in made.units],
        "sr": RATE_HZ,
    }
    path = save_mat(folder / "a.spikes.cellinfo.mat", version, spikes=spikes)
    return path, [str(101 + n) for n in range(len(made.units))]


def write_nested(folder, made, version):
    """A cell for each tetrode, with a struct for each unit."""
    tetrodes = [made.on(tetrode).units for tetrode in made.tetrodes]
    cells = [[{"time": unit.seconds, "label": unit.label} for unit in units] for units in tetrodes]
    names = [f"{t}_{c}" for t, units in enumerate(tetrodes, 1) for c in range(1, len(units) + 1)]
    return save_mat(folder / "a.mat", version, spikes=[cells], fs=RATE_HZ), names
