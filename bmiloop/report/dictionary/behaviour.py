"""Was it a session of learning, or of a stable strategy? Figure 1C."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.dictionary.criteria import sliding_share
from bmiloop.report.dictionary.conduct import Conduct
from bmiloop.report.dictionary.study import Study
from bmiloop.report.page import Report
from bmiloop.report.style import GREY, INK

_WINDOW_TRIALS = 7


def draw_behaviour(study: Study, report: Report) -> None:
    conduct = study.conduct
    first = None if conduct.learned_from is None else conduct.learned_from + 1
    report.results["behaviour"] = {
        "group": conduct.group,
        "learning_trial": first,
        "strategy": conduct.strategy,
    }
    study.require_trials()
    if not (conduct.rewarded.any() or conduct.followed or conduct.conditioning):
        raise NotEnoughData(
            "no trial was rewarded. In --trials, the column correct says which were."
        )
    report.say(_in_words(conduct, first))
    if conduct.conditioning:
        return
    figure, trials = Figure((9, 2.8)), np.arange(len(conduct.rewarded)) + 1
    left, right = figure.subplots(1, 2, sharex=True)
    left.plot(trials, np.cumsum(conduct.rewarded), "o-", color=INK, markersize=3)
    left.set(xlabel="Trial", ylabel="Rewards so far")
    for name, agrees in (conduct.followed or {"rewarded": conduct.rewarded}).items():
        share = sliding_share(agrees, _WINDOW_TRIALS)
        right.plot(trials[: len(share)] + _WINDOW_TRIALS // 2, 100 * share, label=name)
    right.set(xlabel="Trial", ylabel="Trials (%)", ylim=(-3, 103))
    right.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
    left.xaxis.set_major_locator(MaxNLocator(integer=True))
    left.yaxis.set_major_locator(MaxNLocator(integer=True))
    method = f"Right: windows of {_WINDOW_TRIALS} trials."
    if first:
        method += " Grey: the learning trial."
        for axes in (left, right):
            axes.axvline(first, color=GREY, zorder=0)
    report.figure("behaviour", figure, method)


def _in_words(conduct: Conduct, first: int | None) -> str:
    n_trials = len(conduct.rewarded)
    if conduct.conditioning:
        return (
            "A BMI trial lasts until its reward, so learning is judged by the target's rate, as in "
            "the conditioning report. "
        ) + (
            f"It learned. The trials after learning are those of the block's last third: {first} "
            f"to {n_trials}."
            if first
            else f"No single unit clearly learned, so all {n_trials} trials stand for the task."
        )
    if first:
        return (
            f"Learning. Trial {first} of {n_trials} begins three rewards in a row, and from there "
            f"{conduct.rewarded[first - 1 :].mean():.0%} are rewarded (the criterion is over 80%)."
        )
    if conduct.strategy:
        share = conduct.followed[conduct.strategy].mean()
        return f'Stable. The strategy "{conduct.strategy}" fits {share:.0%} of {n_trials} trials.'
    if conduct.group == "stable":
        return f"Stable. The learning criterion is met from the first of the {n_trials} trials."
    return f"Neither criterion is met, so all {n_trials} trials stand for the task."
