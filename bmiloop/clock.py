"""Time is a whole number of nanoseconds everywhere. These convert to it and from it."""

NS_PER_MS = 1_000_000
NS_PER_S = 1_000_000_000
NS_PER_MIN = 60 * NS_PER_S
# The largest timestamp accepted: 142 years. A clock that counts from 1970 fits, and the sum of
# two timestamps cannot overflow an int64.
MAX_TIME_NS = 4_500_000_000 * NS_PER_S


def to_ns(seconds: float) -> int:
    """Convert a duration to nanoseconds. Not for timestamps, which a float would round."""
    return round(seconds * NS_PER_S)


def round_up_to_step(time_ns: int, step_ns: int) -> int:
    """The least whole number of steps that is at least this long.

    A clock that was reset is shifted by such an amount, so that ticks still fall on whole steps
    of the device's own time, as they do in the vendor's file of the same session.

    >>> round_up_to_step(250, 100), round_up_to_step(-250, 100), round_up_to_step(300, 100)
    (300, -200, 300)
    """
    return -(-time_ns // step_ns) * step_ns


def format_seconds(time_ns: int) -> str:
    """Exact decimal seconds, without trailing zeros: 1_500_000_000 gives '1.5'."""
    whole, fraction = divmod(abs(time_ns), NS_PER_S)
    digits = f"{fraction:09d}".rstrip("0") or "0"
    return f"{'-' if time_ns < 0 else ''}{whole}.{digits}"


def format_duration(duration_ns: int) -> str:
    """A duration as a stopwatch shows it: '4:05' or '1:16:57'."""
    minutes, seconds = divmod(duration_ns // NS_PER_S, 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02d}:{seconds:02d}" if hours else f"{minutes}:{seconds:02d}"
