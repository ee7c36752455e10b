"""What the other units did, across a cohort, with a point for each session."""

from matplotlib.figure import Figure

from bmiloop.report.change_panels import draw_sessions
from bmiloop.report.conditioning.network import (
    PAIR_TITLES,
    RATE_TITLES,
    describe_followers,
    describe_overall,
)
from bmiloop.report.page import Report, format_count, format_p
from bmiloop.report.style import INK
from bmiloop.results.conditioning.cohort_network import (
    FEWEST_FOR_CORRELATIONS,
    FEWEST_FOR_FOLLOWERS,
    CohortNetwork,
)
from bmiloop.results.conditioning.followers import FEWEST_PLACEBOS
from bmiloop.results.numbers import Claims

_CHANGES = {"mean": "Change in mean r", "strength": "Change in strength (r²)"}


def show_cohort_network(report: Report, found: CohortNetwork) -> None:
    """Draw each session's changes of rate and of correlation."""
    overall, tests = found.correlations.overall, found.signed_rank_p
    figure = Figure((9, 8))
    grid = figure.add_gridspec(3, 4)
    colours = [INK] * found.sessions
    for column, (key, title) in enumerate(RATE_TITLES.items()):
        axes, rates = figure.add_subplot(grid[0, 2 * column : 2 * column + 2]), found.rates[key]
        sides = {"correlated": rates.correlated, "anticorrelated": rates.anticorrelated}
        draw_sessions(axes, sides, colours)
        axes.set_title(f"{title}: {format_p(tests[key])}")
        axes.set(xlabel="With the target", ylabel="Mean index of rate")
    lengths = {"delta_cc_paper": "whole blocks, as in the paper", "delta_cc": "equal lengths"}
    for column, (pairs, title) in enumerate(PAIR_TITLES.items()):
        axes = figure.add_subplot(grid[1, 2 * column : 2 * column + 2])
        medians = {
            f"{label}\n{format_p(tests[f'{key}_{pairs}'])}": found.medians[f"{key}_{pairs}"]
            for key, label in lengths.items()
        }
        draw_sessions(axes, medians, colours)
        axes.set(title=title, ylabel="Median index of correlation")
    for column, (key, change) in enumerate(overall.items()):
        measure, pairs = key.split("_", 1)
        axes = figure.add_subplot(grid[2, column])
        draw_sessions(
            axes, {PAIR_TITLES[pairs]: change.differences}, colours[: len(change.differences)]
        )
        axes.set(title=format_p(change.p), ylabel=_CHANGES[measure])
    report.figure(
        f"network_{found.kind}",
        figure,
        f"From {found.kind} to BMI, with a point for each of "
        f"{format_count(found.sessions, 'session')}. A, B: the other units' change in rate, in "
        "the rewarded direction. C, D: the pairs' change in correlation. These four have "
        f"signed-rank tests, with no control for drift. {'E to H' if len(overall) > 2 else 'E, F'}"
        ": the change in the mean and in the strength of the correlations at no lag, each tested "
        "with that control.",
    )
    if (followers := found.followers).sessions:
        report.say(
            f"The control for B: in the median session of {followers.sessions}, the difference is "
            f"larger around the target than around {followers.median_share_of_placebos_below:.0%} "
            f"of the placebo targets ({format_p(followers.p)})."
        )


def describe_cohort_network(claims: Claims, found: CohortNetwork | None) -> list[str]:
    """Word the claims on the network. If it was not analysed, its section says why."""
    if found is None:
        return []
    tests = found.correlations
    if found.sessions < FEWEST_FOR_CORRELATIONS:
        correlations = (
            "We cannot tell whether correlations changed across the cohort. That takes "
            f"{FEWEST_FOR_CORRELATIONS} sessions, not {found.sessions}."
        )
    else:
        correlations = describe_overall(claims, tests, found.kind)
    if claims["pairs_changed"]:
        correlations += (
            f" Single pairs changed in {tests.sessions_with_changed_pairs} of {found.sessions} "
            f"sessions, more than by chance ({format_p(tests.pairs_p)})."
        )

    if claims["correlated_units_followed"] is None:
        followers = (
            "We cannot tell whether correlated units followed the targets. That takes "
            f"{FEWEST_FOR_FOLLOWERS} sessions with a rewarded rise or fall, and {FEWEST_PLACEBOS} "
            "or more other units, some correlated with the target and some anticorrelated."
        )
    else:
        followers = describe_followers(claims, found.followers.p)
    return [correlations, followers]
