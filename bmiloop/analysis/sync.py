"""Find a session's sync pulses in another recording, by their random intervals."""

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis import _checks as check
from bmiloop.arrays import Int64s

# With the default tolerance, so many intervals in a row agree by chance once in 10^11 places.
_RUN = 8


def match_pulses(
    session_ns: Int64s, other_ns: Int64s, tolerance_ns: int = 50_000_000
) -> tuple[Int64s, Int64s]:
    """Pair the pulses that both recordings have, so that one clock can be fitted to the other.

    Either may begin later, miss pulses or have stray ones, and the clocks may drift apart.

    Parameters
    ----------
    session_ns
        The times in the session's table `sync_pulses`.
    other_ns
        The rising edges on the other recorder's clock, or the first frames with the light on.
    tolerance_ns
        How far an interval may differ between the two. Raise it for a camera that takes fewer
        than 20 frames a second.

    Returns
    -------
    tuple of two arrays
        The same pulses on the session's clock and on the other.

    Examples
    --------
    >>> session_ns = np.cumsum([12, 31, 7, 22, 9, 34, 15, 27, 6, 19, 29]) * 100_000_000
    >>> ours, theirs = match_pulses(session_ns, session_ns[2:] + 60_000_000_000)
    >>> len(ours), set((theirs - ours).tolist())
    (9, {60000000000})
    """
    ours = check.sorted_times("session_ns", session_ns, "pulse")
    theirs = check.sorted_times("other_ns", other_ns, "pulse")
    tolerance_ns = check.duration("tolerance_ns", tolerance_ns)
    check.same_time_unit(
        [], {"session_ns": ours, "other_ns": theirs}, {"tolerance_ns": tolerance_ns}
    )
    runs = _find_runs(np.diff(ours), np.diff(theirs), tolerance_ns)
    if not runs:
        raise NotEnoughData(
            f"No {_RUN + 1} pulses in a row are in both. Check that the other recording is of this "
            "session, and that both times are rising edges in nanoseconds."
        )
    # The middle of each run tells the offset there, and so where the pulses near it should be.
    at = np.array(runs)[:, :, None] + np.arange(_RUN + 1)
    offsets_ns = theirs[at[:, 1]] - ours[at[:, 0]]
    base_ns = offsets_ns[0, 0]  # taken out, since a float would round such large numbers
    middles_ns = ours[at[:, 0, _RUN // 2]]
    drift_ns = np.interp(ours - ours[0], middles_ns - ours[0], (offsets_ns - base_ns).mean(axis=1))
    expected_ns = ours + base_ns + drift_ns.astype(np.int64)
    after = np.searchsorted(theirs, expected_ns).clip(1, len(theirs) - 1)
    is_before = expected_ns - theirs[after - 1] < theirs[after] - expected_ns
    nearest_ns = theirs[np.where(is_before, after - 1, after)]
    found = np.abs(nearest_ns - expected_ns) <= tolerance_ns
    return ours[found], nearest_ns[found]


def _find_runs(ours: Int64s, theirs: Int64s, tolerance_ns: int) -> list[tuple[int, int]]:
    """Where a run of our intervals begins, and where it does in theirs, if in just one place."""
    runs = []
    for start in range(len(ours) - _RUN + 1):
        places = np.arange(len(theirs) - _RUN + 1)
        for step in range(_RUN):
            places = places[np.abs(theirs[places + step] - ours[start + step]) <= tolerance_ns]
        if len(places) == 1:
            runs.append((start, int(places[0])))
    return runs
