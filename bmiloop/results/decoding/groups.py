"""Two groups of sessions compared: the paper's Figures 2C, 3C, 4D and 8."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from math import comb
from pathlib import Path
from typing import TypeVar

import numpy as np
from scipy import stats

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.decoding import dropping
from bmiloop.analysis.decoding.pooling import Binned, pool_evidence
from bmiloop.analysis.decoding.shapes import CLASSES
from bmiloop.analysis.decoding.tuning import SENSITIVE, quality
from bmiloop.analysis.resampling import above_zero
from bmiloop.arrays import Float64s
from bmiloop.errors import InputError
from bmiloop.readers.sheet import read_sheet
from bmiloop.results.decoding import repeatability
from bmiloop.results.decoding.population import Population
from bmiloop.results.numbers import Detail
from bmiloop.results.options import ALPHA, Options
from bmiloop.results.significance import bonferroni_p, rank_sum_p
from bmiloop.results.tables import names_session

T = TypeVar("T")


@dataclass(frozen=True)
class GroupDecoding:
    """One variable, decoded from the pooled units of one group of sessions."""

    accuracy: float  # from as many units as the other group's
    adjusted: dropping.Band  # a random subset of the units, in order of contribution
    contribution: Float64s  # of each unit
    quality: Float64s
    sensitive: int  # how many units have a Q above the paper's criterion
    gain_per_unit: list[float]  # for each session, its mean unit's accuracy above chance
    explained_variance: list[float]  # for each session, its mean unit's, which is free of drift
    units: Detail[list[str]]


@dataclass(frozen=True)
class GroupComparison:
    """Whether two groups of sessions differ in how they decode one variable."""

    by_group: dict[str, GroupDecoding]
    differ: bool | None  # None if the variable is too slow, or the sessions are too few
    tuning_p: float  # rank-sum test of `explained_variance`, corrected for the number of variables
    sessions_p: float  # rank-sum test of `gain_per_unit`
    quality_ks_p: float  # Kolmogorov-Smirnov test over units
    sensitive_p: float  # z-test over units
    variable: Detail[str]
    n_candidates: Detail[int]  # the size of the random subsets
    is_too_slow: Detail[bool]  # in either group, to be told from drift
    sessions_needed: Detail[int]  # in each of two equal groups


@dataclass(frozen=True)
class ClassComparison:
    """Whether two groups differ in the shapes of their phasic tuning curves."""

    shares: dict[str, dict[str, float]]  # of a group's units in each class
    p: dict[str, float]  # for each class, by a z-test over units


def read_groups(table: str, paths: Mapping[str, Path]) -> dict[str, str]:
    """Read each session's group. A row gives a session's name, or a folder or file in its path."""
    sheet = read_sheet(Path(table), [], others=["session", "group"])
    rows = list(zip(sheet.text("session"), sheet.text("group"), strict=True))
    group_of = {}
    for name, path in paths.items():
        matching = {group for entry, group in rows if names_session(entry, path, name)}
        if len(matching) != 1 or "" in matching:
            raise InputError(f"{table} must give one group for the session {name} ({path}).")
        group_of[name] = matching.pop()
    if len(names := sorted(set(group_of.values()))) != 2:
        raise InputError(f"{table} must put the sessions in two groups, not: {', '.join(names)}.")
    return group_of


def compare_decoding(
    pooled: Population,
    binned: dict[str, Binned],
    group_of: dict[str, str],
    n_variables: int,
    options: Options,
) -> GroupComparison:
    """Pool each group's sessions, and compare equally many units of the two."""
    rng = np.random.default_rng(options.seed)
    parts = _split(binned, group_of)
    pools = {group: pool_evidence(part, rng) for group, part in parts.items()}
    n_candidates = dropping.candidates_among(min(pool.n_units for pool in pools.values()))
    ends = np.cumsum([session.counts.shape[1] for session in binned.values()])
    places = np.split(np.arange(ends[-1]), ends[:-1])  # of each session's units in `pooled`
    places_in = _split(dict(zip(binned, places, strict=True)), group_of)
    by_group = {}
    for group, pool in pools.items():
        contribution = dropping.contributions(pool, rng)
        adjusted = dropping.adjusted_curve(pool, contribution, n_candidates, rng)
        scores = np.concatenate([quality(s.rates_hz, s.labels) for s in parts[group]])
        by_group[group] = GroupDecoding(
            accuracy=adjusted.mean[-1],
            adjusted=adjusted,
            contribution=contribution,
            quality=scores,
            sensitive=int(np.sum(scores > SENSITIVE)),
            gain_per_unit=[dropping.gain_per_unit(s.counts, s.labels, rng) for s in parts[group]],
            explained_variance=[pooled.explained_variance[own].mean() for own in places_in[group]],
            units=[pooled.units[place] for own in places_in[group] for place in own],
        )
    a, b = by_group.values()
    tuning_p = bonferroni_p(rank_sum_p(a.explained_variance, b.explained_variance), n_variables)
    fast_shares = (repeatability.fast_share([s.labels for s in part]) for part in parts.values())
    is_too_slow = min(fast_shares) < repeatability.LEAST_FAST_SHARE
    differ = None
    if not is_too_slow and _can_differ(len(a.gain_per_unit), len(b.gain_per_unit), n_variables):
        differ = bool(pooled.tuned) and tuning_p < ALPHA
    return GroupComparison(
        by_group=by_group,
        differ=differ,
        tuning_p=tuning_p,
        sessions_p=rank_sum_p(a.gain_per_unit, b.gain_per_unit),
        quality_ks_p=float(above_zero(stats.ks_2samp(a.quality, b.quality, method="asymp").pvalue)),
        sensitive_p=_proportions_p([(each.sensitive, len(each.quality)) for each in (a, b)]),
        variable=pooled.variable.name,
        n_candidates=n_candidates,
        is_too_slow=is_too_slow,
        sessions_needed=next(n for n in count(1) if _can_differ(n, n, n_variables)),
    )


def compare_classes(by_session: dict[str, list[str]], group_of: dict[str, str]) -> ClassComparison:
    """Compare the groups, given the class of each unit of each session."""
    classes = {
        group: [kind for session in part for kind in session]
        for group, part in _split(by_session, group_of).items()
    }
    shares = {group: {k: c.count(k) / len(c) for k in CLASSES} for group, c in classes.items()}
    p = {k: _proportions_p([(c.count(k), len(c)) for c in classes.values()]) for k in CLASSES}
    return ClassComparison(shares, p)


def _can_differ(n_first: int, n_second: int, n_variables: int) -> bool:
    """Whether groups of so many sessions would pass the rank-sum test if they did not overlap."""
    return bonferroni_p(2 / comb(n_first + n_second, n_first), n_variables) < ALPHA


def _split(by_session: dict[str, T], group_of: dict[str, str]) -> dict[str, list[T]]:
    parts = {
        group: [value for session, value in by_session.items() if group_of[session] == group]
        for group in sorted(set(group_of.values()))
    }
    if empty := [group for group, part in parts.items() if not part]:
        raise NotEnoughData(f"no session of the group {empty[0]} has it.")
    return parts


def _proportions_p(hits_and_totals: list[tuple[int, int]]) -> float:
    """The two-sided z-test of two proportions."""
    (hits_a, n_a), (hits_b, n_b) = hits_and_totals
    share = (hits_a + hits_b) / (n_a + n_b)
    error = np.sqrt(share * (1 - share) * (1 / n_a + 1 / n_b))
    z = abs(hits_a / n_a - hits_b / n_b) / error if error else 0
    return float(above_zero(2 * stats.norm.sf(z)))
