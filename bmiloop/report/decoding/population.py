"""All that is asked of a population about one variable, the same for a session and for a pool."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from bmiloop.analysis.decoding import bayes, dropping, pooling
from bmiloop.analysis.decoding.ensembles import weigh_evidence
from bmiloop.analysis.decoding.kinematics import common_bins
from bmiloop.analysis.decoding.tuning import quality
from bmiloop.arrays import Float64s
from bmiloop.readers.table.layout import plain_name
from bmiloop.report.decoding.windows import Windows
from bmiloop.report.options import Options
from bmiloop.report.page import Report, format_count, format_p

_MINORITY = 0.25  # of the units, at most, match all the rest
_FEWEST_FOR_A_MINORITY = 8
_TOP = 0.15  # the paper's "experts"


class Variable(NamedTuple):
    name: str
    feature: str
    term: str  # "position" or "speed"

    @property
    def label(self) -> str:
        return self.feature if self.term == "position" else f"{self.feature} per s"


class Population(NamedTuple):
    """Each array has a value for each unit, or for each size of ensemble."""

    accuracy: float
    chance: bayes.Chance
    n_bins: int
    quality: Float64s
    single_accuracy: Float64s
    contribution: Float64s
    random: dropping.Band
    adjusted: dropping.Band
    best_first: Float64s
    worst_first: Float64s
    best_first_same_data: Float64s
    worst_first_same_data: Float64s

    @property
    def decoded(self) -> bool:
        return self.chance.p < 0.05

    @property
    def experts(self) -> int:
        return dropping.experts_needed(self.best_first, self.worst_first)

    @property
    def minority(self) -> bool | None:
        if not self.decoded or len(self.quality) < _FEWEST_FOR_A_MINORITY:
            return None
        return self.experts <= _MINORITY * len(self.quality)


def variables_of(feature: str, taken: Sequence[str]) -> list[Variable]:
    """The feature, and its speed unless a column already has that name."""
    speed = Variable(f"{feature}_speed", feature, "speed")
    return [Variable(feature, feature, "position"), *([] if speed.name in taken else [speed])]


def bin_sessions(sessions: Sequence[Windows], variable: Variable) -> list[pooling.Binned]:
    labels = common_bins([getattr(s.kinematics, variable.term) for s in sessions])
    return [pooling.Binned(s.counts, s.rates_hz, k) for s, k in zip(sessions, labels, strict=True)]


def study(sessions: Sequence[pooling.Binned], options: Options) -> Population:
    rng = np.random.default_rng(options.seed)
    n_shifts = max(options.resamples // 5, 20)  # fewer could never give p < 0.05
    if len(sessions) == 1:
        counts, _, labels = sessions[0]
        evidence = weigh_evidence(counts, labels)
        by_chance = bayes.shifted_accuracies(counts, labels, n_shifts, rng)
    else:
        evidence = pooling.pool_evidence(sessions, rng)
        by_chance = pooling.pooled_shifted_accuracies(sessions, n_shifts, rng)
    random = dropping.random_curve(evidence, rng)
    accuracy = float(random.mean[-1])
    if len(sessions) == 1:  # from every window, where the curves take a sample
        accuracy = bayes.accuracy(bayes.held_out_posteriors(counts, labels), labels)
    scores = np.concatenate([quality(s.rates_hz, s.labels) for s in sessions])
    contribution = dropping.contributions(evidence, rng)
    n_candidates = dropping.candidates_among(evidence.n_units)
    return Population(
        accuracy,
        bayes.Chance.of(accuracy, by_chance),
        evidence.n_bins,
        scores,
        dropping.single_accuracies(evidence),
        contribution,
        random,
        dropping.adjusted_curve(evidence, contribution, n_candidates, rng),
        *pooling.cross_ranked_curves(sessions, rng),
        *dropping.ranked_curves(evidence, scores),
    )


def record(report: Report, name: str, found: Population, units: list[str]) -> None:
    details: dict[str, Any] = found._asdict()
    for key in ("accuracy", "chance"):
        report.results.setdefault(key, {})[name] = details.pop(key)
    varied = np.ptp(found.contribution) > 1e-6 and np.ptp(found.quality) > 0
    report.results.setdefault("variables", {})[name] = {
        "units": units,
        "decoded": found.decoded,
        "minority": found.minority,
        "experts": found.experts,
        "share_of_best_15_percent": _top_share(found),
        "contribution_skew": stats.skew(found.contribution) if varied else None,
        "contribution_quality_r": (
            np.corrcoef(found.contribution, found.quality)[0, 1] if varied else None
        ),
        **details,
    }
    order = np.argsort(-found.contribution, kind="stable")
    columns = np.column_stack([found.contribution, found.single_accuracy, found.quality])
    report.table(
        f"units_{plain_name(name)}",
        ["unit", "contribution", "accuracy_alone", "quality"],
        ([units[unit], *columns[unit]] for unit in order),
        show=False,
    )


def describe(name: str, where: str, found: Population, units: list[str]) -> str:
    text = (
        f"{name} {where}: accuracy {found.accuracy:.3f} from "
        f"{format_count(len(units), 'unit')}, against {found.chance.mean:.3f} by chance "
        f"({format_p(found.chance.p)})."
    )
    if found.minority is None:
        return text
    leaders = ", ".join(units[unit] for unit in np.argsort(-found.contribution)[:3])
    best = "The best unit decodes" if found.experts == 1 else f"The best {found.experts} decode"
    return f"{text} {best} as well as the other {len(units) - found.experts}; {leaders} add most."


def headline(found: dict[str, Population]) -> str:
    def listed(names: list[str], noun: str) -> str:
        return " and ".join(names) if len(names) < 3 else f"{len(names)} of {noun}"

    if not (decoded := [name for name, each in found.items() if each.decoded]):
        return "Nothing is decoded better than by chance."
    text = "Decoding beats chance for " + listed(decoded, f"the {len(found)} variables")
    if all(found[name].minority is None for name in decoded):
        return f"{text}."
    if not (few := [name for name in decoded if found[name].minority]):
        return f"{text}, and the work is widely shared."
    which = "" if few == decoded else f" for {listed(few, 'them')}"
    return f"{text}, and a minority of units does most of the work{which}."


def _top_share(found: Population) -> float:
    n = max(round(_TOP * len(found.quality)), 1)
    return float(found.best_first[n - 1] / found.best_first[-1])
