"""Whether the targets of a cohort learned, in words and as a figure."""

import numpy as np
from matplotlib.figure import Figure

from bmiloop.report.change_panels import draw_sessions
from bmiloop.report.page import Report, format_count, format_p
from bmiloop.report.style import GREY, INK, ORANGE, RED
from bmiloop.results.conditioning.cohort_targets import Targets
from bmiloop.results.conditioning.paper_index import CRITERION
from bmiloop.results.numbers import Claims
from bmiloop.wording import counted

_HEADLINES = {
    True: "Across sessions, the targets learned.",
    False: "Across sessions, the targets show no clear learning.",
    None: "Rates changed, but across these sessions we cannot tell learning from drift.",
}
_INDICES = {
    "delta_fr": "the paper's",
    "delta_fr_by_selection": "selection alone",
    "delta_fr_whole_block": "whole block",
    "delta_fr_last_third": "last third",
}
_COLUMNS = {
    "name": "Target",
    "learned": "Learned",
    **{key: f"Index: {words}" for key, words in _INDICES.items()},
    "side": "Rewarded",
    "drawn_at_random": "Drawn at random",
    "drift_p": "p for drift",
    "isolation_held": "Isolation held",
}
_COLOURS = {True: RED, False: GREY, None: ORANGE}


def describe_targets(found: Targets, claims: Claims) -> list[str]:
    """Put the claims `learned` and `up_exceeds_down` into words, with the numbers behind them."""
    counts = f"The target learned in {found.learned} of {format_count(found.judged, 'session')}" + (
        f", and {found.cannot_tell} cannot tell." if found.cannot_tell else "."
    )
    if np.isfinite(found.drift_p):
        counts += (
            " Drift alone gives it in about 1 of 20. Pooled over the "
            f"{format_count(found.pooled, 'session')} with a test against drift, "
            f"{format_p(found.drift_p)}. Tests against other units rest on a random draw, which is "
            f"known for {found.drawn_at_random} of the {counted(found.judged, 'target')}."
        )
    lines = [_HEADLINES[claims["learned"]], counts]
    if found.isolation_changed:
        p = found.drift_p_without_those
        lines.append(
            f"Caution: the target's isolation changed in {', '.join(found.isolation_changed)}, "
            "which can pass for learning."
            + (f" Pooled over the others alone, {format_p(p)}." if np.isfinite(p) else "")
        )
    if claims["up_exceeds_down"] is not None:
        more = "rose more" if claims["up_exceeds_down"] else "did not clearly rise more"
        lines.append(
            f"The {found.up} targets rewarded for a rise {more} than the {found.down} rewarded for "
            f"a fall ({format_p(found.up_against_down_p)}, rank-sum test)."
        )
    elif claims["learned"] is None:
        lines.append(
            "It takes five other units in a session, conditioning that alternates with rest, or "
            "four sessions that reward a rise and four that reward a fall."
        )
    if not np.isnan(found.median_last_third):  # a target of several units has no index
        p = found.indices["delta_fr_last_third"].signed_rank_p
        lines.append(
            f"The median index in the rewarded direction is {found.median_last_third:z.2f} "
            f"({format_p(p)} by a signed-rank test, which drift can pass). The paper's criterion "
            f"is met in {found.meet_criterion}."
        )
    if unjudged := [name for name, target in found.sessions.items() if not target.is_judged]:
        lines.append(f"Not counted, as yoked or for want of a verdict: {', '.join(unjudged)}.")
    return lines


def show_targets(report: Report, found: Targets) -> None:
    """Draw each session's rates and indices, and list its verdict."""
    judged = [target for target in found.sessions.values() if target.is_judged]
    figure = Figure((9, 3.4))
    rates, indices = figure.subplots(1, 2)
    for target in judged:
        marker = {"up": "^", "down": "v", None: "o"}[target.side]
        rates.plot(target.baseline_hz, target.last_third_hz, marker, color=_COLOURS[target.learned])
    rates.axline((0, 0), slope=1, color=INK, linewidth=0.8)
    rates.set(xlabel="Baseline (Hz)", ylabel="Late in conditioning (Hz)")
    signs = np.array([target.sign for target in judged])
    columns = {
        words.replace(" ", "\n"): signs * found.indices[key].values
        for key, words in _INDICES.items()
    }
    draw_sessions(indices, columns, [_COLOURS[target.learned] for target in judged])
    indices.axhline(CRITERION, color=GREY, linestyle="--", linewidth=0.8)
    indices.set_ylabel("Index, in the rewarded direction")
    report.figure(
        "targets",
        figure,
        "A point for each session: red if it learned, and orange if we cannot tell. A: triangles "
        "point the way that was rewarded. B: the dashed line is the paper's criterion.",
    )
    rows = ([name, *(getattr(t, key) for key in _COLUMNS)] for name, t in found.sessions.items())
    report.table("targets", {"session": "Session", **_COLUMNS}, rows)
