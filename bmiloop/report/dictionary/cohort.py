"""Dictionaries across a cohort: Figure 6, and Figures 4 and 5 pooled."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.change import signed_rank_p
from bmiloop.arrays import Float64s
from bmiloop.report.dictionary.relations import draw_outcome, draw_position
from bmiloop.report.jobs import Sessions
from bmiloop.report.options import Options
from bmiloop.report.page import Report, format_count, format_p
from bmiloop.report.style import BLUE, GREY, INK, RED

_GROUPS = {"learning": RED, "stable": BLUE, "neither": GREY}
_SCORES = {
    "above_chance": "Hellinger, less its chance value",
    "hellinger": "Hellinger",
    "kl": "KL divergence",
}
_FEWEST_SESSIONS = 6  # with fewer, a signed-rank test cannot reach 0.05


def summarize(sessions: Sessions, options: Options, report: Report) -> None:
    rng = np.random.default_rng(options.seed)
    with report.section("Convergence"):
        _convergence({n: s for n, s in sessions.items() if "convergence" in s}, report)
    learning = [s for s in sessions.values() if s.get("behaviour", {}).get("group") == "learning"]
    pooled = [s.get("coactivation_words", {}) for s in learning or sessions.values()]
    for title, key, draw in (
        ("Do the words that changed predict the outcome?", "prediction", draw_outcome),
        ("Where do the words that changed occur?", "quartiles", draw_position),
    ):
        with report.section(title):
            if not (found := [words for words in pooled if key in words]):
                raise NotEnoughData("no session could support this; each one's report says why.")
            report.say(f"Pooled over {_count(len(found), 'learning' if learning else '')}.")
            draw(found, options, rng, report)


def _convergence(sessions: Sessions, report: Report) -> None:
    if not sessions:
        raise NotEnoughData("no session has epochs before and after its task.")
    groups = np.array([results["behaviour"]["group"] for results in sessions.values()])
    scores = {
        key: np.array([results["convergence"][key] for results in sessions.values()], float)
        for key in ("hellinger", "chance", "kl")
    }
    scores["above_chance"] = scores["hellinger"] - scores["chance"]
    present = [group for group in _GROUPS if group in groups]
    found = {g: {key: _test(scores[key][groups == g]) for key in _SCORES} for g in present}
    report.results["convergence"] = found
    report.answer = _in_words({group: tests["above_chance"] for group, tests in found.items()})
    usable = np.isfinite(values := scores["above_chance"])
    learned, others = (
        values[usable & (groups == "learning")],
        values[usable & (groups != "learning")],
    )
    if len(learned) and len(others):
        p = report.results["learning_against_others_p"] = stats.mannwhitneyu(learned, others).pvalue
        report.answer.append(f"Learning sessions against the others: {format_p(p)}, rank-sum test.")

    figure = Figure((9, 3.2))
    panels = figure.subplots(1, len(_SCORES))
    for axes, (key, title) in zip(panels, _SCORES.items(), strict=True):
        for x, group in enumerate(present):
            values, test = scores[key][groups == group], found[group][key]
            places = x + np.linspace(-0.2, 0, len(values))
            axes.plot(places, values, "o", color=_GROUPS[group], markersize=4)
            axes.errorbar(x + 0.15, test["mean"], test["high"] - test["mean"], fmt="_", color=INK)
        axes.axhline(0, color=INK, linewidth=0.8)
        axes.set_xticks(range(len(present)), present)
        axes.set(title=title, xlabel="Sessions", ylabel="Convergence (%)")
        axes.set_xlim(-0.6, len(present) - 0.4)
    method = (
        "A dot for each session, with the mean and its 95% t-interval. Above 0: towards the task."
    )
    report.figure("convergence", figure, method)
    report.table(
        "convergence",
        ["group", "measure", "sessions", "mean (%)", "low", "high", "sign p", "signed-rank p"],
        ([g, _SCORES[key], *test.values()] for g in present for key, test in found[g].items()),
    )
    report.table(
        "sessions",
        ["session", "group", "Hellinger (%)", "chance (%)", "KL (%)", "above chance (%)"],
        zip(sessions, groups, *scores.values(), strict=True),
    )


def _test(scores: Float64s) -> dict[str, Any]:
    n = len(values := scores[np.isfinite(scores)])
    mean = values.mean() if n else np.nan
    margin = stats.t.ppf(0.975, n - 1) * values.std(ddof=1) / np.sqrt(n) if n > 1 else np.nan
    signed = int(np.count_nonzero(values))
    return {
        "sessions": n,
        "mean": mean,
        "low": mean - margin,
        "high": mean + margin,
        "sign_p": stats.binomtest(int((values > 0).sum()), signed).pvalue if signed else 1.0,
        "signed_rank_p": signed_rank_p(values),
    }


def _in_words(tests: dict[str, dict[str, Any]]) -> list[str]:
    # The first group that is large enough, so learning sessions lead if they can.
    group, first = max(tests.items(), key=lambda item: item[1]["sessions"] >= _FEWEST_SESSIONS)
    sessions = _count(first["sessions"], group)
    if first["sessions"] < _FEWEST_SESSIONS:
        headline = f"Too few sessions to tell: the test needs {_FEWEST_SESSIONS} of a kind."
    elif first["signed_rank_p"] < 0.05:
        way = "towards" if first["mean"] > 0 else "away from"
        headline = f"Over {sessions}, activity after the task moved {way} that of the task."
    else:
        headline = f"Over {sessions}, the task left no clear trace."
    return [headline] + [
        f"In {_count(test['sessions'], group)}, convergence less its chance value averages "
        f"{test['mean']:z.1f}% ({format_p(test['signed_rank_p'])}, signed-rank test)."
        for group, test in tests.items()
    ]


def _count(n: int, group: str) -> str:
    if group == "neither":
        return f"{format_count(n, 'session')} of neither kind"
    return format_count(n, f"{group} session".lstrip())
