"""Blackrock's map files, which say where each channel's electrode is."""

import re
from pathlib import Path

from bmiloop.errors import InputError
from bmiloop.text import read_text

_MAX_BYTES = 1_000_000
_PINS_PER_BANK = 32
_ROW = re.compile(r"(\d{1,3}) (\d{1,3}) ([A-Z]) (\d{1,2})( .*)?", re.IGNORECASE | re.ASCII)


def read_cmp(path: Path) -> dict[str, tuple[int, int]]:
    """Each electrode's column, and its row counted from the bottom."""
    places: dict[str, tuple[int, int]] = {}
    for number, line in enumerate(read_text(path, max_bytes=_MAX_BYTES).split("\n"), start=1):
        text = " ".join(re.sub('[,;"\ufeff\x1a]', " ", line.partition("//")[0]).split())
        row = _ROW.fullmatch(text)
        # Before the first electrode come a description and perhaps the columns' names.
        if not text or not (row or places or re.match(r"\d+ \d+ ", text)):
            continue
        if not row or not 1 <= int(row[4]) <= _PINS_PER_BANK:
            raise InputError(
                f"{path}, line {number}: {text[:60]!r} is not a column, a row, a bank's letter and "
                "a pin from 1 to 32. Mend the line, or start it with //."
            )
        electrode = f"ch{(ord(row[3].upper()) - ord('A')) * _PINS_PER_BANK + int(row[4])}"
        place = int(row[1]), int(row[2])
        if places.get(electrode) != place and (electrode in places or place in places.values()):
            raise InputError(f"{path}, line {number}: that pin or that place is given twice.")
        places[electrode] = place
    if not places:
        raise InputError(
            f"{path} lists no electrode. Choose the .cmp file that came with the array."
        )
    return places
