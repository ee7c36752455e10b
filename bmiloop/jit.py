"""The one way that functions are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile with numba, cached on disk, keeping the function's type for mypy."""
    # Python's error model tests every divisor, which keeps a loop from being vectorised.
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def inline_llvm(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function that writes LLVM code, in the form that `numba.extending.intrinsic` takes."""
    return cast(Callable[..., Any], intrinsic(function))
