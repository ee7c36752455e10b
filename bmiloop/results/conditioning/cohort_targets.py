"""Did the targets of a cohort learn? Every change counts in the direction that was rewarded."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, get_args

import msgspec
import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.change import finite_median, signed_rank_p
from bmiloop.arrays import Float64s
from bmiloop.results.conditioning.shift import Doubt
from bmiloop.results.conditioning.verdict import INDICES, Undecided
from bmiloop.results.member import Member
from bmiloop.results.numbers import Detail
from bmiloop.results.options import Way
from bmiloop.results.significance import POOLED_ALPHA, rank_sum_p, stouffer_combined_p


class SessionTarget(msgspec.Struct, frozen=True):
    """What a cohort reads under `target` in a session's results.json."""

    learned: bool | None
    undecided: Undecided | None = None
    name: str | None = None
    side: Way | None = None
    drawn_at_random: bool | None = None
    rate_changed: bool = False
    placebo: dict[str, float | None] = {}
    drift_p: float | None = None
    meets_criterion: bool | None = None
    baseline_hz: float | None = None
    last_third_hz: float | None = None
    delta_fr: float | None = None
    delta_fr_by_selection: float | None = None
    delta_fr_whole_block: float | None = None
    delta_fr_last_third: float | None = None
    isolation_held: bool | None = None  # from its claims

    @property
    def is_judged(self) -> bool:
        """Whether it was asked to learn, and could be tested. A yoked control was not."""
        return self.learned is not None or self.undecided in get_args(Doubt)

    @property
    def sign(self) -> float:
        """1 if a rise was rewarded, -1 if a fall, and NaN if neither."""
        return {"up": 1, "down": -1}.get(self.side or "", np.nan)


class IndexTest(NamedTuple):
    """One change index of each judged session, and its test against 0, which drift can pass."""

    values: Float64s
    signed_rank_p: float  # with the index of a downward target turned over


@dataclass(frozen=True)
class Targets:
    """In how many sessions the target learned, and whether they did as a whole."""

    judged: int  # sessions that could be tested
    learned: int
    cannot_tell: int  # of the judged, whose rate changed in a way that might be drift
    meet_criterion: int  # the paper's
    drawn_at_random: int
    up: int
    down: int
    pooled: int  # sessions that have a test against drift
    drift_p: float  # of those together; NaN if there are none
    up_against_down_p: float  # rank-sum, one-sided; NaN without enough sessions of each
    isolation_changed: list[str]  # the judged sessions in which it did. They count all the same
    drift_p_without_those: float
    holds: Detail[bool | None]
    up_exceeds_down: Detail[bool | None]
    indices: Detail[dict[str, IndexTest]]  # results.json has these beside the counts
    median_last_third: Detail[float]  # in the rewarded direction; NaN if no target is one unit
    sessions: Detail[dict[str, SessionTarget]]  # those that were not judged too


def count_targets(members: Mapping[str, Member]) -> Targets:
    """Count the verdicts, and test the cohort in the two ways that drift cannot pass."""
    sessions = {name: _read_target(member) for name, member in members.items()}
    if not (judged := [target for target in sessions.values() if target.is_judged]):
        raise NotEnoughData("no session's target could be judged. Each one's own report says why.")
    signs = np.array([target.sign for target in judged])
    indices = {key: np.array([getattr(target, key) for target in judged], float) for key in INDICES}
    drift_p = stouffer_combined_p(target.drift_p for target in judged)
    sides_p = _up_against_down([t for t in judged if t.undecided != "suspect_unit"])
    # Beating the placebos is no learning if every target stood still while they fell away.
    any_moved = any(target.rate_changed or target.learned for target in judged)
    pooled = sum(target.drift_p is not None for target in judged)
    cannot_tell = sum(target.learned is None for target in judged)
    holds: bool | None = any_moved and any(p < POOLED_ALPHA for p in (drift_p, sides_p))
    # A few sessions that can be tested do not speak for more whose rates changed.
    if not holds and np.isnan(sides_p) and cannot_tell > pooled:
        holds = None
    return Targets(
        judged=len(judged),
        learned=sum(bool(target.learned) for target in judged),
        cannot_tell=cannot_tell,
        meet_criterion=sum(bool(target.meets_criterion) for target in judged),
        drawn_at_random=sum(bool(target.drawn_at_random) for target in judged),
        up=int(np.sum(signs > 0)),
        down=int(np.sum(signs < 0)),
        pooled=pooled,
        drift_p=drift_p,
        up_against_down_p=sides_p,
        isolation_changed=[
            name for name, t in sessions.items() if t.is_judged and t.isolation_held is False
        ],
        drift_p_without_those=stouffer_combined_p(
            t.drift_p for t in judged if t.isolation_held is not False
        ),
        holds=holds if len(judged) > 1 else judged[0].learned,
        up_exceeds_down=any_moved and sides_p < POOLED_ALPHA if np.isfinite(sides_p) else None,
        indices={key: IndexTest(v, signed_rank_p(signs * v)) for key, v in indices.items()},
        median_last_third=finite_median(signs * indices["delta_fr_last_third"]),
        sessions=sessions,
    )


def _read_target(member: Member) -> SessionTarget:
    held = member.numbers.get("claims", {}).get("isolation_held")
    return msgspec.convert(member.numbers["target"] | {"isolation_held": held}, SessionTarget)


def _up_against_down(targets: list[SessionTarget]) -> float:
    """Drift does not know which side was rewarded, so this test needs no other units."""
    signs = np.array([target.sign for target in targets])
    rises = signs * np.array([target.placebo.get("change") for target in targets], float)
    up, down = rises[signs > 0], rises[signs < 0]
    if math.comb(len(up) + len(down), len(up)) <= 1 / POOLED_ALPHA:
        return np.nan  # no order of so few could be significant
    return rank_sum_p(up, down, "greater")
