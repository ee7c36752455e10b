"""Statistics on plain arrays. Nothing here reads a file or draws.

Spike trains are sorted int64 nanoseconds. Whatever is random takes a NumPy generator.
"""

from bmiloop.errors import InputError


class NotEnoughData(InputError):
    """The data cannot support this analysis. A report says why, and goes on with the rest."""
