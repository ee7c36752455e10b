"""`falcon://HOST:PORT`, and its options."""

import re
from typing import Annotated

from pydantic import Field

from bmiloop.detection.voltage import MAX_RATE_HZ, MIN_RATE_HZ
from bmiloop.errors import InputError
from bmiloop.protocol.section import Section

DEFAULT_PORT = 3335


class Options(Section):
    """What may follow the `?`. docs/rig/open-ephys.md explains each."""

    electrodes: str = ""
    rate_hz: Annotated[float, Field(ge=MIN_RATE_HZ, le=MAX_RATE_HZ)] | None = None


def select_electrodes(text: str, n_channels: int, address: str) -> list[int]:
    """The channels that a text such as '0-31,40' names, in order. An empty text names all."""
    channels: set[int] = set()
    for part in (text or f"0-{n_channels - 1}").split(","):
        found = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", part.strip())
        if not found or not int(found[1]) <= (last := int(found[2] or found[1])) < n_channels:
            raise InputError(
                f"{address}: {part!r} is not among the {n_channels} channels that come, which are "
                f"counted from 0. Write it as electrodes=0-{n_channels - 1}, with commas between "
                "several ranges."
            )
        channels.update(range(int(found[1]), last + 1))
    return sorted(channels)
