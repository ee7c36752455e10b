"""A closed-loop rig that rewards an animal for the firing of a neuron.

docs/reference/api.md lists the Python API. Any name that is not there is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bmiloop.errors import BmiloopError, InputError
from bmiloop.extras import naming_extras

if TYPE_CHECKING:
    from bmiloop.results.api import analyze
    from bmiloop.session.arrays import Session, open_session

__all__ = ["BmiloopError", "InputError", "Session", "analyze", "open_session"]

_MODULE_OF = {
    "Session": "bmiloop.session.arrays",
    "analyze": "bmiloop.results.api",
    "open_session": "bmiloop.session.arrays",
}


def __getattr__(name: str) -> Any:
    # These are imported on first use, so that the live rig's processes never load SciPy.
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'bmiloop' has no attribute {name!r}")
    with naming_extras():
        return getattr(import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    # Lets a notebook complete the names that are not imported yet.
    return sorted({*globals(), *__all__})
