"""The table of --targets, which gives each of another rig's sessions its target and its side."""

from pathlib import Path

from msgspec.structs import replace

from bmiloop.errors import InputError
from bmiloop.readers.sheet import read_sheet
from bmiloop.results.options import WAYS, Options
from bmiloop.results.tables import names_session


def with_own_target(options: Options, path: Path, name: str = "") -> Options:
    """Give the options of one session. Where its row has a blank, --target or --side holds."""
    if not options.targets:
        return options
    sheet = read_sheet(Path(options.targets), [], others=["session"])
    if not (sheet.has("target") or sheet.has("side")):
        raise InputError(f"{sheet.path} needs a column named target, or one named side.")
    targets, sides = sheet.text_or_blanks("target"), sheet.text_or_blanks("side")
    found = set()
    for row, (entry, target, side) in enumerate(
        zip(sheet.text("session"), targets, sides, strict=True)
    ):
        if side and side.lower() not in WAYS:
            raise sheet.error(row, f"the side is {side!r}. Write up or down.")
        if names_session(entry, path.resolve(), name):
            found.add((target or options.target, WAYS.get(side.lower(), options.side)))
    if len(found) != 1:
        raise InputError(
            f"{sheet.path} has {'rows that disagree' if found else 'no row'} for {path}. In the "
            "column session, name each one once, by its file or by a folder in its path."
        )
    ((own_target, own_side),) = found
    return replace(options, target=own_target, side=own_side, targets=None)
