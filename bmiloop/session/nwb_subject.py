"""What an archive needs to know about the animal, in the forms that NWB prescribes."""

import re
from dataclasses import dataclass

from bmiloop.errors import InputError

_COUNT = r"\d+(\.\d+)?"
_AGE = rf"P(?=\d)({_COUNT}Y)?({_COUNT}M)?({_COUNT}W)?({_COUNT}D)?"
_FORMS = {
    "subject": (r"[^/\\]*[^/\\\s][^/\\]*", "a name without slashes"),
    "species": (r"[A-Z][a-z]+( [a-z]+){1,2}", 'the Latin name, such as "Macaca mulatta"'),
    "sex": ("[MFUO]", "M, F, U (unknown) or O (other)"),
    "age": (f"{_AGE}(/({_AGE})?)?", "an ISO 8601 duration, such as P6Y, P90D or the range P5Y/P7Y"),
}


@dataclass(frozen=True)
class SubjectDetails:
    """The animal's details, each None if not given. One in the wrong form is an InputError."""

    subject: str | None = None
    species: str | None = None
    sex: str | None = None
    age: str | None = None

    def __post_init__(self) -> None:
        for name, (pattern, form) in _FORMS.items():
            value = getattr(self, name)
            if value is not None and not re.fullmatch(pattern, value):
                raise InputError(f"--{name} cannot be {value!r}. Give {form}.")

    @property
    def missing(self) -> list[str]:
        """The options that an archive would still need."""
        return [f"--{name}" for name in _FORMS if getattr(self, name) is None]
