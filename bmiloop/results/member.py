"""What a session hands on to its cohort."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from bmiloop.results.decoding.windows import Windows
from bmiloop.results.numbers import Numbers


@dataclass(frozen=True)
class Member:
    """One session of a cohort.

    It holds plain numbers and not typed results, because a session that an earlier run finished is
    read back from its results.json. So what was NaN is None here.
    """

    path: Path
    numbers: Numbers
    windows: Mapping[str, Windows] = field(default_factory=dict)  # decoding pools them, by feature
