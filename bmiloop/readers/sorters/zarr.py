"""Lists of values in Zarr folders of version 2, as SpikeInterface writes them.

The zarr library would use whichever codec a file names, and one of those is pickle. So arrays are
read here, with the same codecs less any that could run code.
"""

import json
import struct
from pathlib import Path
from typing import Any

import numpy as np

from bmiloop.errors import InputError
from bmiloop.readers.damage import explaining_damage
from bmiloop.readers.limits import check_size
from bmiloop.text import read_text

_SAFE_CODECS = {"blosc", "zstd", "zlib", "gzip", "lz4", "delta", "shuffle", "vlen-utf8", "json2"}
_FORMAT = "a Zarr array"


class ZarrColumn:
    """An array that is chunked along its first axis only. It can be sliced along that."""

    def __init__(self, path: Path) -> None:
        from numcodecs import get_codec

        self.path = path
        with explaining_damage(path, _FORMAT):
            facts = json.loads(read_text(path / ".zarray", max_bytes=1 << 20))
            self._shape, self._chunk = facts["shape"], facts["chunks"]
            self._dtype, self._fill = np.dtype(facts["dtype"]), facts["fill_value"]
            codecs = [*(facts["filters"] or []), *filter(None, [facts["compressor"]])]
            if unsafe := {codec["id"] for codec in codecs} - _SAFE_CODECS:
                raise InputError(
                    f"{path} is packed with {', '.join(unsafe)}, which is not read, since some "
                    "codecs can run code. Save the sorting again with format='numpy_folder'."
                )
            if self._shape[1:] != self._chunk[1:] or facts["order"] != "C" or self._chunk[0] < 1:
                raise ValueError(f"its chunks are {self._chunk}")
            check_size(path, int(np.prod(self._chunk, dtype=float)) * self._dtype.itemsize)
            self._codecs = [get_codec(codec) for codec in reversed(codecs)]
        self._latest: tuple[int, np.ndarray[Any, Any]] | None = None

    def __len__(self) -> int:
        return int(self._shape[0])

    def __getitem__(self, rows: slice) -> np.ndarray[Any, Any]:
        first, last, _ = rows.indices(len(self))
        size = self._chunk[0]
        parts = [
            self._read_chunk(start // size)[max(first - start, 0) : last - start]
            for start in range(first - first % size, last, size)
        ]
        return np.concatenate(parts) if parts else np.empty(0, self._dtype)

    def _read_chunk(self, number: int) -> np.ndarray[Any, Any]:
        if self._latest and self._latest[0] == number:
            return self._latest[1]
        file = self.path / (str(number) + ".0" * (len(self._shape) - 1))
        with explaining_damage(file, _FORMAT):
            if not file.exists():  # Zarr may leave out a chunk that has only the fill value
                return np.full(self._chunk, self._fill, self._dtype)
            data: Any = file.read_bytes()
            for codec in self._codecs:
                if codec.codec_id == "blosc":  # which trusts its header, and reads beyond the data
                    unpacked_bytes, _, packed_bytes = struct.unpack_from("<3I", data, 4)
                    check_size(file, unpacked_bytes)
                    if packed_bytes > len(data):
                        raise ValueError("it ends too soon")
                data = codec.decode(data)
            values = np.asarray(data) if self._dtype.hasobject else np.frombuffer(data, self._dtype)
            self._latest = number, values.reshape(self._chunk)
        return self._latest[1]
