"""Two groups of sessions compared: the paper's Figures 2C, 3C, 4D and 8."""

from pathlib import Path
from typing import TypeVar

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.decoding import dropping
from bmiloop.analysis.decoding.pooling import Binned, pool_evidence
from bmiloop.analysis.decoding.shapes import CLASSES
from bmiloop.analysis.decoding.tuning import SENSITIVE, quality
from bmiloop.errors import InputError
from bmiloop.readers.sheet import read_sheet
from bmiloop.readers.table.layout import plain_name
from bmiloop.report.decoding.panels import draw_band
from bmiloop.report.decoding.population import Variable
from bmiloop.report.jobs import Sessions
from bmiloop.report.options import Options
from bmiloop.report.page import Report, format_p
from bmiloop.report.style import BLUE, ORANGE

T = TypeVar("T")

_COLOURS = BLUE, ORANGE


def read_groups(table: str, sessions: Sessions) -> dict[str, str]:
    """Each session's group. A row gives a session's name, or any folder or file in its path."""
    sheet = read_sheet(Path(table), [], others=["session", "group"])
    rows = list(zip(sheet.text("session"), sheet.text("group"), strict=True))
    group_of = {}
    for name, results in sessions.items():
        path = Path(results["provenance"]["path"])
        matching = {
            group
            for entry, group in rows
            if entry in (name, path.stem) or f"/{entry.strip('/')}/" in f"/{path.as_posix()}/"
        }
        if len(matching) != 1 or "" in matching:
            raise InputError(f"{table} must give one group for the session {name} ({path}).")
        group_of[name] = matching.pop()
    if len(names := sorted(set(group_of.values()))) != 2:
        raise InputError(f"{table} must put the sessions in two groups, not: {', '.join(names)}.")
    return group_of


def compare_decoding(
    variable: Variable,
    binned: dict[str, Binned],
    group_of: dict[str, str],
    options: Options,
    report: Report,
) -> str:
    """Returns the finding as a sentence."""
    rng = np.random.default_rng(options.seed)
    parts = _split(binned, group_of)
    pools = {group: pool_evidence(part, rng) for group, part in parts.items()}
    n_candidates = dropping.candidates_among(min(pool.n_units for pool in pools.values()))
    figure, found = Figure((9, 2.8)), {}
    curves, spread, qualities, alone = figure.subplots(1, 4, width_ratios=[1.3, 1, 1, 0.8])
    for place, ((group, pool), colour) in enumerate(zip(pools.items(), _COLOURS, strict=True)):
        contribution = dropping.contributions(pool, rng)
        adjusted = dropping.adjusted_curve(pool, contribution, n_candidates, rng)
        scores = np.concatenate([quality(s.rates_hz, s.labels) for s in parts[group]])
        gains = [dropping.gain_per_unit(s.counts, s.labels, rng) for s in parts[group]]
        found[group] = {
            "accuracy": adjusted.mean[-1],
            "adjusted": adjusted,
            "contribution": contribution,
            "quality": scores,
            "sensitive": np.sum(scores > SENSITIVE),
            "gain_per_unit": gains,
        }
        draw_band(curves, adjusted, colour, f"{group} ({pool.n_units} units)")
        spread.ecdf(contribution, color=colour)
        qualities.ecdf(scores, color=colour)
        alone.plot(place + np.linspace(-0.1, 0.1, len(gains)), gains, "o", color=colour, ms=4)
    (first, a), (second, b) = found.items()
    tests = {
        "sessions_p": stats.mannwhitneyu(a["gain_per_unit"], b["gain_per_unit"]).pvalue,
        "quality_ks_p": stats.ks_2samp(a["quality"], b["quality"], method="asymp").pvalue,
        "sensitive_p": _proportions_p([(g["sensitive"], len(g["quality"])) for g in (a, b)]),
    }
    curves.set_title(variable.name)
    spread.set(xlabel="Contribution", ylabel="Cumulative share of units")
    spread.locator_params("x", nbins=3)
    qualities.locator_params("x", nbins=3)
    qualities.set(
        xlabel="Quality, Q",
        ylabel="Cumulative share of units",
        title=format_p(tests["quality_ks_p"]),
    )
    alone.set(ylabel="Accuracy above chance", title=format_p(tests["sessions_p"]))
    alone.set(xticks=[0, 1], xticklabels=list(found), xlim=(-0.5, 1.5))
    figure.legend(loc="outside lower center", ncols=2)
    report.figure(
        f"groups_{plain_name(variable.name)}",
        figure,
        f"The best of {n_candidates} random units, with quartiles over draws; Kolmogorov-Smirnov "
        "test over units; and a point for each session's mean unit, with a rank-sum test.",
    )
    report.say(
        f"Sensitive (Q > {SENSITIVE}): "
        + " and ".join(f"{g['sensitive']} of {len(g['quality'])} in {n}" for n, g in found.items())
        + f" ({format_p(tests['sensitive_p'])}, z-test over units)."
    )
    report.results.setdefault("groups", {})[variable.name] = {"by_group": found, **tests}
    verdict = "differ" if tests["sessions_p"] < 0.05 else "are not shown to differ"
    return (
        f"The groups {verdict} in {variable.name} ({format_p(tests['sessions_p'])} over sessions): "
        f"{n_candidates} units give {a['accuracy']:.3f} in {first} and {b['accuracy']:.3f} in "
        f"{second}."
    )


def compare_classes(
    scope: str, classed: Sessions, group_of: dict[str, str], report: Report
) -> None:
    classes = {
        group: [kind for shapes in part for kind in shapes["classes"]]
        for group, part in _split(classed, group_of).items()
    }
    p = {k: _proportions_p([(c.count(k), len(c)) for c in classes.values()]) for k in CLASSES}
    report.results["trials"][scope]["groups_p"] = p
    report.say("The share of each group's units in each class, with a z-test over units.")
    report.table(
        f"classes_{plain_name(scope)}",
        ["class", *classes, "p"],
        ([k, *(c.count(k) / len(c) for c in classes.values()), p[k]] for k in CLASSES),
    )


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
    return float(2 * stats.norm.sf(abs(hits_a / n_a - hits_b / n_b) / error)) if error else 1.0
