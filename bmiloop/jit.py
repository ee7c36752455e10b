"""How every numba function here is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile with numba, cached on disk, keeping the function's type for mypy."""
    # The default error model checks every division for zero, which stops a loop being vectorised.
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def subkernel(function: Function) -> Function:
    """Compile a part of a kernel, which only kernels can call and which makes no array.

    It counts no references to its arrays, so it is cheap enough to call for each sample.
    """
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def inline_llvm(function: Callable[..., Any]) -> Callable[..., Any]:
    """`numba.extending.intrinsic`, typed for mypy: it wraps a function that writes LLVM code."""
    return cast(Callable[..., Any], intrinsic(function))
