"""Figure 3A-D as the paper has it: the units and pairs of all sessions, pooled.

Units of one session are not independent, and drift alone can make a session successful. So this
describes, and tests nothing.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.change import Mean
from bmiloop.arrays import Float64s, Int64s
from bmiloop.results.conditioning.cohort_network import stored_networks
from bmiloop.results.conditioning.network import means_by_group
from bmiloop.results.member import Member
from bmiloop.results.numbers import Detail, Numbers


@dataclass(frozen=True)
class PooledUnits:
    """The paper's indices from one kind of block to BMI. Rates are in the rewarded direction."""

    sessions: int
    delta_fr: dict[str, dict[str, Mean]]  # by group of units, and by the sign of the correlation
    targets: Detail[Float64s]
    others: Detail[Float64s]
    others_p: Detail[Float64s]
    histograms: Detail[dict[str, Int64s]]  # as in `PaperCorrelationChanges`


@dataclass(frozen=True)
class Pool:
    """Some of a cohort's sessions, pooled."""

    sessions: int
    against: dict[str, PooledUnits]  # by kind of block, where any session has one
    n_down: Detail[int]  # the sessions that rewarded a fall


def pool_sessions(members: Mapping[str, Member]) -> dict[str, Pool]:
    """Pool "all" sessions, those whose target "meets_criterion", and those where it "learned"."""
    usable = {name: member for name, member in members.items() if member.numbers.get("network")}
    if not usable:
        raise NotEnoughData("no session's network could be analysed.")
    chosen = {"all": usable} | {
        key: {name: member for name, member in usable.items() if member.numbers["target"].get(key)}
        for key in ("meets_criterion", "learned")
    }
    return {key: _pool(sessions) for key, sessions in chosen.items()}


def _pool(members: Mapping[str, Member]) -> Pool:
    against = {
        kind: _pool_units(networks)
        for kind in ("observation", "movement")
        if (networks := stored_networks(members, kind))
    }
    n_down = sum(
        any(network["rewarded_direction"] < 0 for network in member.numbers["network"].values())
        for member in members.values()
    )
    return Pool(len(members), against, n_down)


def _pool_units(networks: list[Numbers]) -> PooledUnits:
    rates = [network["delta_fr"] for network in networks]
    signs = np.array([network["rewarded_direction"] or np.nan for network in networks])
    index = np.repeat(signs, [len(each["others"]) for each in rates]) * _join(rates, "others")
    p = _join(rates, "p")
    cc, cc_p = _join(networks, "cc_with_target"), _join(networks, "cc_with_target_p")
    histograms = [network["delta_cc_paper"]["histograms"] for network in networks]
    return PooledUnits(
        sessions=len(networks),
        delta_fr=means_by_group(index, p, cc, cc_p),
        targets=signs * np.array([each["target"] for each in rates], float),
        others=index,
        others_p=p,
        histograms={key: np.sum([each[key] for each in histograms], 0) for key in histograms[0]},
    )


def _join(sessions: list[Numbers], key: str) -> Float64s:
    return np.array([value for session in sessions for value in session[key]], float)
