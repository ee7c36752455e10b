"""Names for the array types that cross module boundaries."""

from typing import Any, TypeAlias

import numpy as np

Bools: TypeAlias = np.ndarray[Any, np.dtype[np.bool]]
Int16s: TypeAlias = np.ndarray[Any, np.dtype[np.int16]]
Int32s: TypeAlias = np.ndarray[Any, np.dtype[np.int32]]
Int64s: TypeAlias = np.ndarray[Any, np.dtype[np.int64]]
Float32s: TypeAlias = np.ndarray[Any, np.dtype[np.float32]]
Float64s: TypeAlias = np.ndarray[Any, np.dtype[np.float64]]
