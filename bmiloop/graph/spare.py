"""Where a session's data go when its own folder cannot take them."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import gettempdir

from bmiloop.rig.subjects import home

# A rig often has one disk. When that is full, Linux still has room here, until it is shut down.
_IN_MEMORY = Path("/dev/shm")


def spare_places() -> list[Path]:
    """The folders to try, the safest first."""
    places = [home() / "rescued"]
    with suppress(OSError):  # It finds none if it cannot write to any.
        places.append(Path(gettempdir()))
    return [*places, _IN_MEMORY] if _IN_MEMORY.is_dir() else places


def search_spare_places(pattern: str) -> Iterator[Path]:
    """All that matches this glob in any of them."""
    for place in spare_places():
        with suppress(OSError):
            yield from sorted(place.glob(pattern))


def caution_about(path: Path) -> str:
    """A sentence to add if what was put in a spare place will not last there."""
    if path.parent == spare_places()[0]:
        return ""
    return " That place is temporary: do not restart this computer while the data are only there."
