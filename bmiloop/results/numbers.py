"""How typed results become the plain numbers of results.json.

A dataclass becomes an object with a key for each field, so renaming a field renames a released
key. Two annotations make exceptions: `Detail` and `IfKnown`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Annotated, Any, TypeAlias, TypeVar

import numpy as np

from bmiloop.results.parts import Part, Skipped, parts_in

T = TypeVar("T")
_NEVER_STORED = "left out of results.json"
_STORED_IF_KNOWN = "left out of results.json while it is None"

Numbers: TypeAlias = dict[str, Any]  # as results.json holds them
Claims: TypeAlias = dict[str, bool | None]  # None where the data cannot tell
Detail: TypeAlias = Annotated[T, _NEVER_STORED]  # a field for figures, tables and sentences only
IfKnown: TypeAlias = Annotated[T | None, _STORED_IF_KNOWN]  # a key that is absent, rather than null


class Results(ABC):
    """All that one analysis found. A subclass is a dataclass with its parts in report order."""

    @abstractmethod
    def entries(self) -> dict[str, object]:
        """Give each top-level key of results.json its typed value. Skipped ones get no key."""

    @abstractmethod
    def claims(self) -> Claims:
        """Give each finding that the report's answer can state. Every key is always there.

        True means that it passed a control that drift cannot pass, and False that it was tested
        and did not. None means that these data cannot tell. The answer is worded from this alone.
        """

    def numbers(self) -> Numbers:
        """Give the claims and the entries as plain data, and under `skipped` what was not done."""
        numbers: Numbers = plain({"claims": self.claims(), **self.entries()})
        if reasons := {part.title: part.skipped.reason for part in parts_in(self) if part.skipped}:
            numbers["skipped"] = reasons
        return numbers


def plain(value: Any) -> Any:
    """Convert to what JSON can hold: dicts, lists, Python's own scalars, and None for NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if is_dataclass(value):
        value = dict(_stored_fields(value))
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        items = {k: item.result if isinstance(item, Part) else item for k, item in value.items()}
        return {str(k): plain(item) for k, item in items.items() if not isinstance(item, Skipped)}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _stored_fields(result: Any) -> Iterator[tuple[str, object]]:
    for field in fields(result):
        marks, value = getattr(field.type, "__metadata__", ()), getattr(result, field.name)
        is_absent = _NEVER_STORED in marks or (_STORED_IF_KNOWN in marks and value is None)
        if not is_absent:
            yield field.name, value
