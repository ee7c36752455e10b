"""Conditioning across a cohort. Each session counts once in every test."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import msgspec
import numpy as np
from typing_extensions import override

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.change import finite_median, signed_rank_p
from bmiloop.arrays import Float64s
from bmiloop.results.conditioning.cohort_network import CohortNetwork, pool_networks
from bmiloop.results.conditioning.verdict import INDICES
from bmiloop.results.member import Member
from bmiloop.results.numbers import Detail, Results, plain
from bmiloop.results.options import Options
from bmiloop.results.parts import Part, try_part


class SessionTarget(msgspec.Struct, frozen=True):
    """What a cohort reads under `target` in a session's results.json."""

    learned: bool | None  # None if the session has no verdict
    name: str | None = None
    meets_criterion: bool | None = None
    baseline_hz: float | None = None
    last_third_hz: float | None = None
    delta_fr: float | None = None
    delta_fr_by_selection: float | None = None
    delta_fr_whole_block: float | None = None
    delta_fr_last_third: float | None = None


class IndexTest(NamedTuple):
    """One change index of each session that has a verdict, and its test against 0."""

    values: Float64s
    signed_rank_p: float


@dataclass(frozen=True)
class Targets:
    """In how many sessions the target learned."""

    judged: int  # sessions that have a verdict
    learned: int
    meet_criterion: int  # the paper's
    indices: Detail[dict[str, IndexTest]]  # results.json has these beside the counts
    median_last_third: Detail[float]  # NaN if no target is a single unit
    sessions: Detail[dict[str, SessionTarget]]  # those without a verdict too


@dataclass(frozen=True)
class ConditioningCohort(Results):
    """Whether the targets learned, and whether the network changed alike in every session."""

    targets: Part[Targets]
    networks: list[Part[CohortNetwork]]

    @override
    def entries(self) -> dict[str, object]:
        entries: dict[str, object] = {}
        if targets := self.targets.found:
            entries["target"] = plain(targets) | targets.indices
        if networks := {part.found.kind: part.found for part in self.networks if part.found}:
            entries["network"] = networks
        return entries


def summarize(members: Mapping[str, Member], options: Options) -> ConditioningCohort:
    """Count the sessions that learned, and test each index over sessions."""
    targets = {n: msgspec.convert(m.numbers["target"], SessionTarget) for n, m in members.items()}
    networks = [
        try_part(f"The network, against {kind}", pool_networks, members, kind)
        for kind in ("observation", "movement")
    ]
    return ConditioningCohort(try_part("The targets", _count_targets, targets), networks)


def _count_targets(sessions: dict[str, SessionTarget]) -> Targets:
    judged = [target for target in sessions.values() if target.learned is not None]
    if not judged:
        raise NotEnoughData("no session's target could be judged. Each one's own report says why.")
    indices = {key: np.array([getattr(target, key) for target in judged], float) for key in INDICES}
    return Targets(
        judged=len(judged),
        learned=sum(bool(target.learned) for target in judged),
        meet_criterion=sum(bool(target.meets_criterion) for target in judged),
        indices={key: IndexTest(values, signed_rank_p(values)) for key, values in indices.items()},
        median_last_third=finite_median(indices["delta_fr_last_third"]),
        sessions=sessions,
    )
