"""`copy.deepcopy` with shortcuts, so that an engine can be copied before every tick."""

from collections import deque
from copy import deepcopy
from functools import cache
from types import FunctionType, MethodType, NoneType
from typing import Any

from bmiloop.engine.reach import HandSample
from bmiloop.engine.rule import Goal
from bmiloop.messages import Message
from bmiloop.protocol.section import Section

_CONSTANTS = int, float, str, NoneType, FunctionType, Message, Section, Goal, HandSample


def fork(part: Any, made: dict[int, Any]) -> Any:
    """`made` holds the copies so far, by the `id` of their originals."""
    kind: type = type(part)
    copy: Any
    if id(part) in made:
        return made[id(part)]
    if _is_plain_object(kind):
        copy = made[id(part)] = object.__new__(kind)  # before its parts, which may refer to it
        vars(copy).update(_fork_values(vars(part), made))
    elif kind is MethodType:
        copy = MethodType(part.__func__, fork(part.__self__, made))
    elif kind in (list, set, deque, dict) and _holds_constants(part):
        copy = made[id(part)] = part.copy()
    elif kind is dict:
        copy = made[id(part)] = _fork_values(part, made)
    else:
        copy = deepcopy(part, made)
    return copy


def _fork_values(parts: dict[Any, Any], made: dict[int, Any]) -> dict[Any, Any]:
    return {
        key: part if _is_constant(part.__class__) else fork(part, made)
        for key, part in parts.items()
    }


@cache
def _is_constant(kind: Any) -> bool:
    return issubclass(kind, _CONSTANTS)


@cache
def _is_plain_object(kind: type) -> bool:
    ours = kind.__module__.startswith(f"{__package__}.")
    return ours and not (issubclass(kind, tuple) or hasattr(kind, "__deepcopy__"))


def _holds_constants(container: Any) -> bool:
    """Each holds things of one kind, so the first speaks for all."""
    items = container.values() if isinstance(container, dict) else container
    first: Any = next(iter(items), None)
    return _is_constant(first.__class__)
