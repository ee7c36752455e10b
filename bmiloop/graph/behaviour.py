"""How the animal is doing, from a status, in the words that the console and the terminal share."""

from bmiloop.graph.wire import Status
from bmiloop.messages import CUT_SHORT, WON


def describe_errors(status: Status) -> str:
    """This block's kinds of error, the commonest first."""
    errors = {kind: n for kind, n in status.outcomes.items() if kind not in (*WON, *CUT_SHORT)}
    commonest = sorted(errors.items(), key=lambda item: -item[1])
    return ", ".join(f"{n} {kind.replace('_', ' ')}" for kind, n in commonest)


def since_reward_ns(status: Status) -> int | None:
    """How long ago the last reward was given."""
    if status.tick is None or status.last_reward_ns is None:
        return None
    return max(status.tick.time_ns - status.last_reward_ns, 0)


def time_left_ns(status: Status) -> tuple[int | None, int | None]:
    """At most so long is left of the block, and of the session. None if there is no limit."""
    ends_ns = status.outlook.block_ends_ns, status.outlook.session_ends_ns
    block_ns, session_ns = (None if ns is None else max(ns - status.block_ns, 0) for ns in ends_ns)
    return block_ns, session_ns
