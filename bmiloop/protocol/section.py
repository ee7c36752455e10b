"""What all the tables of a protocol share."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

Positive = Annotated[float, Field(gt=0, le=1e6)]
Milliseconds = Annotated[int, Field(ge=0, le=3_600_000)]
PulseMs = Annotated[int, Field(ge=1, le=10_000)]
Share = Annotated[float, Field(ge=0, le=1)]
Name = Annotated[str, Field(min_length=1, max_length=200)]


class Section(BaseModel):
    """A table of a protocol. Unknown keys are errors, so that a misspelling cannot pass.

    The docstring under each key is its entry in docs/reference/protocol-keys.md. `make docs` reads
    them from the source, so they cost nothing when a session starts.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        str_strip_whitespace=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_stray_booleans(cls, value: Any, info: ValidationInfo) -> Any:
        """Without this, pydantic would read `true` as the number 1."""
        if isinstance(value, bool) and cls.model_fields[str(info.field_name)].annotation != bool:  # noqa: E721
            raise ValueError("this is not a switch, so it cannot be true or false")
        return value

    def require_order(self, low: str, high: str) -> Self:
        """For validators: refuse a table whose key named `low` is above that named `high`."""
        if getattr(self, low) > getattr(self, high):
            raise ValueError(
                f"{low} ({getattr(self, low):g}) is above {high} ({getattr(self, high):g}); "
                "change one of them"
            )
        return self
