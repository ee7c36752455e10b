"""How every numba function here is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

_LEAN: dict[str, Any] = {"error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile with numba, cached on disk, keeping the function's type for mypy."""
    # The default error model checks every division for zero, which stops a loop being vectorised.
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def lean_kernel(function: Function) -> Function:
    """As `kernel`, for one that makes no array, and so need not count references to any."""
    return cast(Function, numba.njit(cache=True, nogil=True, **_LEAN)(function))


def subkernel(function: Function) -> Function:
    """Compile a part of a lean kernel, which Python cannot call. It is cached with its caller."""
    hidden = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**hidden, **_LEAN)(function))


def inline_llvm(function: Callable[..., Any]) -> Callable[..., Any]:
    """`numba.extending.intrinsic`, typed for mypy: it wraps a function that writes LLVM code."""
    return cast(Callable[..., Any], intrinsic(function))
