"""A closed-loop rig that rewards an animal for the firing of a neuron.

The names in `__all__` are the Python API. Modules are internal unless the docs name them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bmiloop.errors import BmiloopError, InputError

if TYPE_CHECKING:
    from bmiloop.session.arrays import Session, open_session

__all__ = ["BmiloopError", "InputError", "Session", "open_session"]


def __getattr__(name: str) -> Any:
    # On first use, so that no process of the live graph pays for what it does not need.
    if name not in __all__:
        raise AttributeError(f"module 'bmiloop' has no attribute {name!r}")
    return getattr(import_module("bmiloop.session.arrays"), name)
