"""The one way that functions are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile with numba, cached on disk, keeping the function's type for mypy."""
    # Python's error model tests every divisor, which keeps a loop from being vectorised.
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
