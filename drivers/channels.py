"""Channel and unit numbers for any source's units, so that an emulator can serve them."""

import re
from collections.abc import Sequence

from bmiloop.units import Unit


def assign_channels(units: Sequence[Unit]) -> list[tuple[int, int]]:
    """Give each unit a channel and a unit number.

    'ch71#2' keeps its numbers, and '12' becomes unit 1 of channel 12. If any name is of another
    form, all the units are instead put on channels 1, 2, 3 and so on.
    """
    found = [re.fullmatch(r"ch(\d{1,4})#(\d{1,3})|(\d{1,3})", unit.name) for unit in units]
    numbers = [(int(name[1] or name[3]), int(name[2] or 1)) for name in found if name]
    if len(set(numbers)) == len(units) and all(channel and n < 256 for channel, n in numbers):
        return numbers
    return [(position + 1, 1) for position in range(len(units))]
