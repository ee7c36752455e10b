"""A cohort: every session's accuracy, and all sessions' units as one population."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from typing_extensions import override

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.change import signed_rank_p
from bmiloop.analysis.decoding.pooling import Binned
from bmiloop.analysis.decoding.shapes import Shapes
from bmiloop.results.decoding.claims import list_claims, population_claims
from bmiloop.results.decoding.groups import (
    ClassComparison,
    GroupComparison,
    compare_classes,
    compare_decoding,
    read_groups,
)
from bmiloop.results.decoding.population import (
    Population,
    Variable,
    bin_sessions,
    decode,
    list_variables,
    population_entries,
)
from bmiloop.results.decoding.trials import ShapeClasses, count_classes
from bmiloop.results.member import Member
from bmiloop.results.numbers import Claims, Results, plain
from bmiloop.results.options import ALPHA, Options
from bmiloop.results.parts import Part, Skipped, attempt, try_part
from bmiloop.results.significance import fisher_combined_p


class SessionAccuracy(NamedTuple):
    """How well one session decodes a variable by itself."""

    session: str
    units: int
    accuracy: float
    chance: float
    p: float
    decoded: bool | None


@dataclass(frozen=True)
class Pool:
    """One variable, decoded from the units of every session that has it."""

    population: Population
    sessions: list[SessionAccuracy]
    sessions_signed_rank_p: float  # of each session's accuracy against its own chance
    class_of: dict[str, str]  # for the units whose phasic tuning curves were classed


@dataclass(frozen=True)
class VariableParts:
    """What a cohort shows about one variable."""

    variable: Variable
    pool: Part[Pool]
    groups: Part[GroupComparison] | None  # None without --groups, or if the pool was skipped


@dataclass(frozen=True)
class PooledShapes:
    """The phasic tuning curves of all sessions' units in one scope."""

    scope: str
    classes: ShapeClasses
    groups: ClassComparison | Skipped | None  # None without --groups


@dataclass(frozen=True)
class DecodingCohort(Results):
    """What the sessions decode together, and whether two groups of them differ."""

    variables: list[VariableParts]
    shapes: list[Part[PooledShapes]]
    modulation_p: dict[str, float]  # for each scope with trials; NaN if no session was tested

    @property
    def pools(self) -> list[Pool]:
        """The pools that were not skipped."""
        return [each.pool.found for each in self.variables if each.pool.found]

    @property
    def comparisons(self) -> list[GroupComparison]:
        """The comparisons between groups that were not skipped."""
        return [each.groups.found for each in self.variables if each.groups and each.groups.found]

    @override
    def claims(self) -> Claims:
        variables = [each.variable for each in self.variables]
        modulated = {s: None if np.isnan(p) else p < ALPHA for s, p in self.modulation_p.items()}
        differ = {each.variable: each.differ for each in self.comparisons}
        return {
            **population_claims(variables, [pool.population for pool in self.pools]),
            **list_claims("modulated", list(modulated), modulated),
            **list_claims("groups_differ", [variable.name for variable in variables], differ),
        }

    @override
    def entries(self) -> dict[str, object]:
        entries = plain(population_entries([pool.population for pool in self.pools]))
        for pool in self.pools:
            variable = entries["variables"][pool.population.variable.name]
            variable["sessions_signed_rank_p"] = pool.sessions_signed_rank_p
        entries["groups"] = {each.variable: each for each in self.comparisons}
        entries["trials"] = {scope: {"p": p} for scope, p in self.modulation_p.items()}
        for found in (part.found for part in self.shapes if part.found):
            entries["trials"][found.scope] |= plain(found.classes)
            if isinstance(found.groups, ClassComparison):
                entries["trials"][found.scope]["groups_p"] = found.groups.p
        return {key: value for key, value in entries.items() if value}


def summarize(members: Mapping[str, Member], options: Options) -> DecodingCohort:
    """Pool the sessions for each variable and each scope that any of them has."""
    paths = {name: member.path for name, member in members.items()}
    group_of = read_groups(options.groups, paths) if options.groups else {}
    variables = list_variables(_keys_of_any(members, "quality"))
    studied = [_study_variable(v, members, group_of, len(variables), options) for v in variables]
    scopes = _keys_of_any(members, "trials")
    shapes = [
        try_part(f"Phasic tuning curves ({scope})", _pool_shapes, scope, members, group_of)
        for scope in scopes
    ]
    return DecodingCohort(studied, shapes, {s: _modulation_p(s, members) for s in scopes})


def _keys_of_any(members: Mapping[str, Member], entry: str) -> list[str]:
    return list(dict.fromkeys(key for m in members.values() for key in m.numbers.get(entry, {})))


def _study_variable(
    variable: Variable,
    members: Mapping[str, Member],
    group_of: dict[str, str],
    n_variables: int,
    options: Options,
) -> VariableParts:
    title = f"{variable.name}, pooled"
    binned = attempt(_bin_members, variable, members)
    if isinstance(binned, Skipped):
        return VariableParts(variable, Part(title, binned), None)
    pool = try_part(title, _pool, variable, binned, members, n_variables, options)
    if not (group_of and pool.found):
        return VariableParts(variable, pool, None)
    groups = attempt(
        compare_decoding, pool.found.population, binned, group_of, n_variables, options
    )
    return VariableParts(variable, pool, Part(f"{variable.name}, by group", groups))


def _bin_members(variable: Variable, members: Mapping[str, Member]) -> dict[str, Binned]:
    having = [name for name, m in members.items() if variable.name in m.numbers.get("accuracy", {})]
    if not having:
        raise NotEnoughData("no session could decode it.")
    windows = [members[name].windows[variable.feature] for name in having]
    return dict(zip(having, bin_sessions(windows, variable), strict=True))


def _pool(
    variable: Variable,
    binned: dict[str, Binned],
    members: Mapping[str, Member],
    n_variables: int,
    options: Options,
) -> Pool:
    units, sessions = [], []
    class_of: dict[str, str] = {}
    for name in binned:
        numbers = members[name].numbers
        own = numbers["variables"][variable.name]
        accuracy = numbers["accuracy"][variable.name]
        chance = numbers["chance"][variable.name]
        units += [f"{name}/{unit}" for unit in own["units"]]
        sessions.append(
            SessionAccuracy(
                name, len(own["units"]), accuracy, chance["mean"], chance["p"], own["decoded"]
            )
        )
        trials = numbers.get("trials", {}).get(numbers["scope"][variable.feature], {})
        if "shapes" in trials:
            classed = zip(trials["classed_units"], trials["shapes"]["classes"], strict=True)
            class_of |= {f"{name}/{unit}": kind for unit, kind in classed}
    p = signed_rank_p([session.accuracy - session.chance for session in sessions])
    population = decode(variable, list(binned.values()), units, n_variables, options)
    return Pool(population, sessions, p, class_of)


def _modulation_p(scope: str, members: Mapping[str, Member]) -> float:
    """Combine the sessions' tests by Fisher's method. Each is already corrected for the scopes."""
    stored = (m.numbers.get("trials", {}).get(scope, {}).get("p") for m in members.values())
    return fisher_combined_p([p for p in stored if p is not None])


def _pool_shapes(
    scope: str, members: Mapping[str, Member], group_of: dict[str, str]
) -> PooledShapes:
    trials = {name: m.numbers.get("trials", {}).get(scope, {}) for name, m in members.items()}
    if not (stored := {name: each["shapes"] for name, each in trials.items() if "shapes" in each}):
        raise NotEnoughData("no session has a unit that fires more in trials.")
    curves, linear, quadratic, classes = (
        np.concatenate([shapes[field] for shapes in stored.values()]) for field in Shapes._fields
    )
    pooled = count_classes(Shapes(curves, linear, quadratic, classes.tolist()))
    by_session = {name: shapes["classes"] for name, shapes in stored.items()}
    groups = attempt(compare_classes, by_session, group_of) if group_of else None
    return PooledShapes(scope, pooled, groups)
