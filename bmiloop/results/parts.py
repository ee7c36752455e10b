"""An analysis is a series of parts. One that the data cannot support is skipped, with a reason."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, is_dataclass
from typing import Generic, ParamSpec, TypeVar

from bmiloop.analysis import NotEnoughData

T = TypeVar("T")
P = ParamSpec("P")


@dataclass(frozen=True)
class Skipped:
    """Stands in place of a result that the data could not support."""

    reason: str  # a sentence that follows "Not done: "


@dataclass(frozen=True)
class Part(Generic[T]):
    """One question of an analysis, with its result. It becomes one section of the report."""

    title: str  # also its key under `skipped` in results.json, so it must not change
    result: T | Skipped

    @property
    def found(self) -> T | None:
        """The result, or None if the whole part was skipped."""
        return None if isinstance(self.result, Skipped) else self.result

    @property
    def skipped(self) -> Skipped | None:
        """Why it was not finished. A part that got halfway has `Skipped` in a result's field."""
        steps = vars(self.result).values() if is_dataclass(self.result) else ()
        return next((step for step in (self.result, *steps) if isinstance(step, Skipped)), None)


def attempt(compute: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T | Skipped:
    """Call `compute`, and give `Skipped` if it raises NotEnoughData."""
    try:
        return compute(*args, **kwargs)
    except NotEnoughData as reason:
        return Skipped(str(reason))


def try_part(title: str, compute: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> Part[T]:
    """Attempt one part of an analysis."""
    return Part(title, attempt(compute, *args, **kwargs))


def parts_in(value: object) -> Iterator[Part[object]]:
    """Find every part within nested dataclasses and lists, in the order of their fields."""
    if isinstance(value, Part):
        yield value
    elif isinstance(value, list):
        for item in value:
            yield from parts_in(item)
    elif is_dataclass(value):
        yield from parts_in(list(vars(value).values()))
