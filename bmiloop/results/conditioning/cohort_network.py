"""What the other units did, across a cohort: Figure 3A-D pooled."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.change import signed_rank_p
from bmiloop.arrays import Float64s
from bmiloop.results.member import Member
from bmiloop.results.numbers import Detail, Numbers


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


def pool_networks(members: Mapping[str, Member], kind: str) -> CohortNetwork:
    """Pool the sessions that could be compared with a block of this kind."""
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
