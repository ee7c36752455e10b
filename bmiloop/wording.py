"""Counts as people write them."""


def plural(n: float, noun: str, many: str = "") -> str:
    """The form of a noun that goes with this count. `many` is its plural, if that is not in -s."""
    return noun if n == 1 else many or f"{noun}s"


def counted(n: int, noun: str, many: str = "") -> str:
    """A count with its noun.

    >>> counted(1, "trial"), counted(0, "trial"), counted(2, "entry", "entries")
    ('1 trial', '0 trials', '2 entries')
    """
    return f"{n} {plural(n, noun, many)}"
