"""What the other units did, across a cohort. Each session counts once in every test."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import stats

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.change import finite_median, signed_rank_p
from bmiloop.analysis.resampling import above_zero
from bmiloop.arrays import Float64s
from bmiloop.results.conditioning.correlations import ChangeTest, judge_overall
from bmiloop.results.conditioning.network import CLAIMS
from bmiloop.results.member import Member
from bmiloop.results.numbers import Claims, Detail, Numbers
from bmiloop.results.options import ALPHA
from bmiloop.results.significance import fisher_combined_p

# With fewer sessions a signed-rank test cannot reach 0.05. Corrected for four tests, it needs 8.
FEWEST_FOR_FOLLOWERS, FEWEST_FOR_CORRELATIONS = 6, 8


@dataclass(frozen=True)
class SessionMeans:
    """Each session's mean index of rate, in its rewarded direction. NaN if it had none."""

    correlated: Float64s  # of the units that were correlated with its target
    anticorrelated: Float64s


@dataclass(frozen=True)
class CohortChange(ChangeTest):
    """The median of the sessions' `OverallChange`, with a signed-rank test.

    Drift can take the same direction in every session, and so pass that test. `drift_p` is
    therefore the sessions' own, combined by Fisher's method.
    """

    differences: Detail[Float64s]


@dataclass(frozen=True)
class CohortCorrelations:
    """Our tests of the correlations, with their control for drift."""

    overall: dict[str, CohortChange]  # these four are as in `CorrelationTests`
    clearest: str
    overall_p: float
    changed: Detail[bool | None]
    sessions_with_changed_pairs: int
    pairs_p: float  # that so many are chance, by a binomial test


@dataclass(frozen=True)
class CohortFollowers:
    """Whether correlated units follow the targets more than they follow the placebo targets."""

    sessions: int  # that could tell
    median_z: float
    median_share_of_placebos_below: float
    p: float  # the larger of the two signed-rank tests'; 1 unless both lean the rewarded way


@dataclass(frozen=True)
class CohortNetwork:
    """How the other units changed from one kind of block to the BMI block, over sessions."""

    sessions: int
    # These have no control for drift. For rates, they set correlated against anticorrelated units.
    signed_rank_p: dict[str, float]
    correlations: CohortCorrelations
    followers: CohortFollowers
    kind: Detail[str]
    rates: Detail[dict[str, SessionMeans]]  # by the index's name
    medians: Detail[dict[str, Float64s]]  # each session's index of correlation, by the test's name


def pool_networks(members: Mapping[str, Member], kind: str) -> CohortNetwork:
    """Pool the sessions that could be compared with a block of this kind."""
    if not (networks := stored_networks(members, kind)):
        raise NotEnoughData(f"no session could be compared with its {kind} block.")
    rates = {key: _session_means(networks, key) for key in ("delta_fr", "delta_fr_whole_block")}
    medians = {
        f"{key}_{pairs}": np.array([network[key][pairs] for network in networks], float)
        for key in ("delta_cc", "delta_cc_paper")
        for pairs in ("with_target", "others")
    }
    tests = {key: signed_rank_p(r.correlated - r.anticorrelated) for key, r in rates.items()}
    tests |= {key: signed_rank_p(values) for key, values in medians.items()}
    correlations = _pool_correlations([network["correlations"] for network in networks])
    followers = _pool_followers([each["followers"] for each in networks if each["followers"]])
    return CohortNetwork(len(networks), tests, correlations, followers, kind, rates, medians)


def cohort_network_claims(network: CohortNetwork | None) -> Claims:
    """Give the claims on one comparison: that with observation, or failing that with movement."""
    claims: Claims = dict.fromkeys(CLAIMS)
    if network and network.sessions >= FEWEST_FOR_CORRELATIONS:
        claims["correlations_changed"] = network.correlations.changed
        claims["pairs_changed"] = bool(network.correlations.pairs_p < ALPHA)
    if network and network.followers.sessions >= FEWEST_FOR_FOLLOWERS:
        claims["correlated_units_followed"] = bool(network.followers.p < ALPHA)
    return claims


def stored_networks(members: Mapping[str, Member], kind: str) -> list[Numbers]:
    """List `network.KIND` of the sessions' results.json, where there is one."""
    stored = (member.numbers.get("network", {}).get(kind) for member in members.values())
    return [network for network in stored if network]


def _session_means(networks: list[Numbers], key: str) -> SessionMeans:
    signs = np.array([network["rewarded_direction"] or np.nan for network in networks])
    correlated, anticorrelated = (
        signs * np.array([network[key][side]["mean"] for network in networks], float)
        for side in ("correlated", "anticorrelated")
    )
    return SessionMeans(correlated, anticorrelated)


def _pool_correlations(sessions: list[Numbers]) -> CohortCorrelations:
    overall = {}
    for key in max((each["overall"] for each in sessions), key=len):
        found = [each["overall"][key] for each in sessions if key in each["overall"]]
        differences = np.array([each["difference"] for each in found])
        rank_p = signed_rank_p(differences)
        drift_p = fisher_combined_p([each["drift_p"] for each in found])
        median = finite_median(differences)
        overall[key] = CohortChange(median, rank_p, drift_p, max(rank_p, drift_p), differences)
    n_changed = sum(each["pairs_p"] < ALPHA for each in sessions)
    return CohortCorrelations(
        overall,
        *judge_overall(overall),
        sessions_with_changed_pairs=n_changed,
        pairs_p=float(above_zero(stats.binom.sf(n_changed - 1, len(sessions), ALPHA))),
    )


def _pool_followers(sessions: list[Numbers]) -> CohortFollowers:
    z = np.array([each["z"] for each in sessions], float)
    below = np.array([each["share_of_placebos_below"] for each in sessions], float)
    p = max(signed_rank_p(x) if finite_median(x) > 0 else 1.0 for x in (z, below - 0.5))
    return CohortFollowers(len(sessions), finite_median(z), finite_median(below), p)
