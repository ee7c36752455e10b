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
from bmiloop.results.conditioning.verdict import INDICES
from bmiloop.results.member import Member
from bmiloop.results.numbers import Detail, Numbers, Results, plain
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
class PooledRates:
    """One change index of rate, from every session."""

    targets: Float64s
    others: Float64s  # every other unit of every session
    others_p: Float64s
    correlated: Float64s  # each session's mean of the units that were correlated with its target
    anticorrelated: Float64s


@dataclass(frozen=True)
class CohortNetwork:
    """How the other units changed from one kind of block to the BMI block, over sessions."""

    sessions: int
    signed_rank_p: dict[str, float]  # for rates, of correlated against anticorrelated units
    kind: Detail[str]
    rates: Detail[dict[str, PooledRates]]  # by the index's name
    delta_cc: Detail[dict[str, Float64s]]  # each session's median: "with_target" and "others"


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
        try_part(f"The network, against {kind}", _pool_networks, members, kind)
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


def _pool_networks(members: Mapping[str, Member], kind: str) -> CohortNetwork:
    stored = (member.numbers.get("network", {}).get(kind) for member in members.values())
    if not (networks := [network for network in stored if network]):
        raise NotEnoughData(f"no session could be compared with its {kind} block.")
    rates = {
        key: _pool_rates([network[key] for network in networks])
        for key in ("delta_fr", "delta_fr_whole_block")
    }
    delta_cc = {
        key: np.array([network["delta_cc"][key] for network in networks], float)
        for key in ("with_target", "others")
    }
    tests = {key: signed_rank_p(r.correlated - r.anticorrelated) for key, r in rates.items()}
    tests |= {f"delta_cc_{key}": signed_rank_p(medians) for key, medians in delta_cc.items()}
    return CohortNetwork(len(networks), tests, kind, rates, delta_cc)


def _pool_rates(sessions: list[Numbers]) -> PooledRates:
    return PooledRates(
        targets=np.array([each["target"] for each in sessions], float),
        others=np.array([index for each in sessions for index in each["others"]], float),
        others_p=np.array([p for each in sessions for p in each["p"]], float),
        correlated=np.array([each["correlated"]["mean"] for each in sessions], float),
        anticorrelated=np.array([each["anticorrelated"]["mean"] for each in sessions], float),
    )
