"""Check that a session's logged inputs give its logged decisions."""

from collections import deque
from typing import NamedTuple

from msgspec.structs import asdict, replace

from bmiloop.clock import format_seconds
from bmiloop.engine.engine import Engine
from bmiloop.errors import BmiloopError
from bmiloop.messages import Decision, Event, Reward, Tick
from bmiloop.session.log import SessionLog
from bmiloop.wording import counted


class Verified(NamedTuple):
    """How much of a session was checked, and whether it came to its end."""

    ticks: int
    rewards: int
    finished: bool

    def describe(self) -> str:
        """What was found to agree, as a clause."""
        ticks, rewards = counted(self.ticks, "tick"), counted(self.rewards, "reward")
        return f"its inputs give its {ticks} and {rewards}"


def verify(log: SessionLog) -> Verified:
    """Run the engine over the logged inputs again. Raise at the first loss or difference."""
    engine = Engine(log.protocol, log.meta.seed, log.meta.rules_version)
    expected: deque[Decision] = deque()
    tick_ns: int | None = None
    ticks = rewards = 0

    def mismatch(detail: str) -> BmiloopError:
        at = "before the first tick"
        if tick_ns is not None:
            at = f"at the tick of {format_seconds(tick_ns)} s"
        verdict = f"{log.folder} does not verify. It first differs {at}: {detail}."
        progress = f"Up to there, {Verified(ticks, rewards, False).describe()}."
        return BmiloopError(" ".join([verdict, progress, *log.damage]))

    for position, (seq, entry) in enumerate(log.entries()):
        due = expected.popleft() if expected else None
        logged = entry if isinstance(entry, Decision) else None
        if isinstance(due, Tick):
            tick_ns = due.time_ns
        if position == log.first_lost_seq:
            raise mismatch(f"entry {position} is missing from the log")
        if _comparable(logged) != _comparable(due):
            raise mismatch(_difference(logged, due))
        if seq != position:
            raise mismatch(f"entry {position} is missing from the log")
        if not isinstance(entry, Decision):
            expected.extend(engine.step(entry))
        elif isinstance(entry, Tick):
            ticks += 1
        elif isinstance(entry, Reward):
            rewards += 1
    if expected:
        raise mismatch(_difference(None, expected[0]))
    if log.damage:
        raise mismatch("the file is damaged" if log.is_salvaged else "the log breaks off")
    return Verified(ticks, rewards, engine.finished)


def _comparable(decision: Decision | None) -> Decision | None:
    return replace(decision, text="") if isinstance(decision, Event) else decision


def _difference(logged: Decision | None, due: Decision | None) -> str:
    if logged is None or due is None or type(logged) is not type(due):
        return f"the log has {logged or 'nothing'} where the rules give {due or 'nothing'}"
    return "; ".join(
        f"the log has {type(due).__name__.lower()} {name} {getattr(logged, name)!r} "
        f"where the rules give {value!r}"
        for name, value in asdict(due).items()
        if getattr(logged, name) != value
    )
