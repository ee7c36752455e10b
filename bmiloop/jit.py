"""How every numba function here is compiled."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast
from zlib import crc32

import numba
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

_LEAN: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_HIDDEN: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """Loads compiled code without importing the compiler's libraries, which takes 0.3 s.

    Numba imports them anyway if it must compile. Compiled code needs only its memory manager,
    unless it hashes text, which no kernel may do.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def cpu_has(feature: str) -> bool:
    """Whether numba compiles for a processor with this feature, such as "avx2"."""
    _, _, features = cpu_target.target_context.codegen().magic_tuple()
    return f"+{feature}" in features.split(",")


def kernel(function: Function) -> Function:
    """Compile with numba, cached on disk, keeping the function's type for mypy."""
    # The default error model checks every division for zero, which stops a loop being vectorised.
    return _cached(function, error_model="numpy")


def lean_kernel(function: Function) -> Function:
    """As `kernel`, for one that makes no array, and so need not count references to any."""
    return _cached(function, **_LEAN)


def subkernel(function: Function) -> Function:
    """Compile a part of a lean kernel, which Python cannot call. It is cached with its caller."""
    # Unless it is told otherwise, it would inherit the inlining of its caller.
    return cast(Function, numba.njit(forceinline=False, **_HIDDEN, **_LEAN)(function))


def inlined(function: Function) -> Function:
    """As `subkernel`, for a part that runs for every sample, where even a call costs too much."""
    return cast(Function, numba.njit(forceinline=True, **_HIDDEN, **_LEAN)(function))


def inline_llvm(function: Callable[..., Any]) -> Callable[..., Any]:
    """`numba.extending.intrinsic`, typed for mypy: it wraps a function that writes LLVM code."""
    return cast(Callable[..., Any], intrinsic(function))


def _cached(function: Function, **options: Any) -> Function:
    # Numba's cache looks only at the kernel's own file, but its parts may be in those beside it.
    function.__qualname__ += f"_{_checksum(Path(function.__code__.co_filename).parent):x}"
    compiled: Any = numba.njit(nogil=True, **options)(function)
    compiled._cache = _QuickCache(function)  # as `cache=True` does with numba's own class
    return cast(Function, compiled)


@cache
def _checksum(folder: Path) -> int:
    return crc32(b"".join(file.read_bytes() for file in sorted(folder.glob("*.py"))))
