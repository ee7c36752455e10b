"""Where a session's data go when its own folder cannot take them."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import gettempdir

from bmiloop.rig.home import home

# The second is in memory on Linux, so it has room even when a rig's only disk is full.
_USUAL_PLACES = Path("/tmp"), Path("/dev/shm")


def spare_places() -> list[Path]:
    """The folders to try, the safest first."""
    places = [home() / "rescued"]
    with suppress(OSError):  # It finds none if it cannot write to any.
        places.append(Path(gettempdir()))
    places += (place for place in _USUAL_PLACES if place.is_absolute() and place.is_dir())
    return list(dict.fromkeys(places))


def search_spare_places(pattern: str) -> Iterator[Path]:
    """All that matches this glob in any of them."""
    for place in spare_places():
        with suppress(OSError):
            yield from sorted(place.glob(pattern))


def caution_about(path: Path) -> str:
    """A sentence to add if what was put in a spare place will not last there."""
    if path.parent not in spare_places()[1:]:
        return ""
    return " That place is temporary: do not restart this computer while the data are only there."
