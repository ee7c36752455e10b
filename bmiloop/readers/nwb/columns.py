"""The columns of NWB's tables, as h5py gives them."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.readers.damage import damaged
from bmiloop.readers.limits import check_size

FORMAT = "an NWB file"


def is_plain(table: Any, name: str) -> bool:
    """Whether the table has this column, with one number or text for each row."""
    data = table.get(name)
    if not isinstance(data, h5py.Dataset) or f"{name}_index" in table or name.endswith("_elements"):
        return False
    is_simple = data.dtype.kind in "biuf" or h5py.check_string_dtype(data.dtype)
    return bool(is_simple) and data.shape == table["id"].shape


def read_whole(path: Path, data: Any) -> np.ndarray[Any, Any]:
    """All of a column. Compressed, it may be far larger than the file."""
    check_size(f"In {path}, {data.name}", data.nbytes)
    return np.asarray(data[:])


def read_texts(path: Path, data: Any) -> list[str]:
    """A column as text, with whole numbers written plainly and NaN as a blank."""
    values = read_whole(path, data)
    if (elements := data.parent.get(f"{data.name}_elements")) is not None:  # it holds their numbers
        values = read_whole(path, elements)[values]
    return [*map(text, values)]


def row_edges(path: Path, table: Any, name: str) -> Int64s:
    """Where each row begins and ends in a column of lists, which NWB stores end to end."""
    index = table[f"{name}_index"]
    if index.shape == table["id"].shape:
        edges = np.concatenate([[0], index[:].astype(np.int64)])
        if np.all(np.diff(edges) >= 0) and edges[-1] == len(table[name]):
            return edges
    raise damaged(path, FORMAT, f"the index of {name} does not match its data")


def text(value: Any) -> str:
    """One cell as text."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, np.floating):
        return str(value).removesuffix(".0") if np.isfinite(value) else ""
    return str(value)
