"""Statistics on plain arrays. Nothing here reads a file or draws.

Times are whole nanoseconds, as in `session.spikes`, and a spike train is a sorted array of them. An
interval includes its start and not its stop. Whatever is random takes a NumPy generator. An
argument that cannot be right, such as times in seconds, raises `bmiloop.InputError`.
"""

from bmiloop.errors import InputError


class NotEnoughData(InputError):
    """The data cannot support this analysis. A report says why, and goes on with the rest."""
