"""The limits of size that hold for a recording in any format."""

import re
from pathlib import Path

from bmiloop.clock import NS_PER_MIN
from bmiloop.errors import InputError
from bmiloop.units import MAX_UNITS

MAX_SPAN_HOURS = 72
MAX_SPAN_NS = MAX_SPAN_HOURS * 60 * NS_PER_MIN
MAX_SPIKES = 1_000_000_000
MAX_LABEL_LENGTH = 200
MAX_GAPS = 5_000_000  # of all units together
MAX_BYTES_IN_MEMORY = 250_000_000  # of whatever must be read whole, once it is unpacked

CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def check_counts(path: Path, *, units: int = 0, spikes: int = 0, gaps: int = 0) -> None:
    """Refuse a file that has too many of these. Call it as soon as the file gives a count."""
    for noun, count, limit in (
        ("units", units, MAX_UNITS),
        ("spikes", spikes, MAX_SPIKES),
        ("recorded intervals", gaps, MAX_GAPS),
    ):
        if count > limit:
            raise InputError(
                f"{path} has more than the limit of {limit:,} {noun}. "
                f"Check that these really are {noun}, and if so save the part that you need."
            )


def check_size(what: object, n_bytes: int) -> None:
    """Refuse a file, or a part of one, that is too large to be read whole."""
    if n_bytes > MAX_BYTES_IN_MEMORY:
        raise InputError(
            f"{what} is larger than the limit of {MAX_BYTES_IN_MEMORY // 10**6} MB for what is "
            "read whole. Save only the part that you need."
        )


def name_problem(name: str) -> str | None:
    """Why this cannot be a unit's name, if it cannot."""
    if name and len(name) <= MAX_LABEL_LENGTH and not CONTROL_CHARACTER.search(name):
        return None
    return (
        f"{shorten(name)} cannot name a unit. Use from 1 to the limit of {MAX_LABEL_LENGTH} "
        "characters, with no tab, line break or other control character."
    )


def shorten(value: str) -> str:
    """A piece of the file, as a message quotes it."""
    return repr(value if len(value) <= 60 else f"{value[:60]}...")
