"""A way to hand a kernel its whole state in under a microsecond.

Numba converts each array of a tuple anew at every call. For a millisecond of voltage that takes
longer than the work itself. A box is converted once, and its arrays still share their memory with
those that Python holds.
"""

from typing import Any, Generic, TypeVar, cast

from numba import types
from numba.experimental import structref

from bmiloop.jit import kernel

Content = TypeVar("Content")


class Box(structref.StructRefProxy, Generic[Content]):
    """Holds a tuple of arrays and numbers. Only a kernel can read its `content`."""

    content: Content


class _BoxType(types.StructRef):
    """The type by which numba knows a box."""


cast(Any, structref).register(_BoxType)
cast(Any, structref).define_proxy(Box, _BoxType, ["content"])


@kernel
def box(content: Content) -> Box[Content]:
    """Put this in a box."""
    return Box(content)  # type: ignore[no-untyped-call]
