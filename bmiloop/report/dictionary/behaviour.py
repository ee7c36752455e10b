"""Was it a session of learning, or of a stable strategy? Figure 1C."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bmiloop.report.page import Report
from bmiloop.report.style import GREY, INK
from bmiloop.results.dictionary.behaviour import Performance


def show_performance(report: Report, found: Performance) -> None:
    """Say which criterion the session meets, and draw its rewards and strategies over trials."""
    report.say(_in_words(found))
    if found.behaviour.is_conditioning:
        return
    trials = np.arange(len(found.rewards_so_far)) + 1
    figure = Figure((9, 2.8))
    left, right = figure.subplots(1, 2, sharex=True)
    left.plot(trials, found.rewards_so_far, "o-", color=INK, markersize=3)
    left.set(xlabel="Trial", ylabel="Rewards so far")
    for name, share in found.sliding_shares.items():
        right.plot(trials[: len(share)] + found.window_trials // 2, 100 * share, label=name)
    right.set(xlabel="Trial", ylabel="Trials (%)", ylim=(-3, 103))
    right.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
    left.xaxis.set_major_locator(MaxNLocator(integer=True))
    left.yaxis.set_major_locator(MaxNLocator(integer=True))
    method = f"A: rewards. B: windows of {found.window_trials} trials."
    if first := found.behaviour.learning_trial:
        method += " Grey: the learning trial."
        for axes in (left, right):
            axes.axvline(first, color=GREY, zorder=0)
    report.figure("behaviour", figure, method)


def _in_words(found: Performance) -> str:
    behaviour = found.behaviour
    first, n_trials = behaviour.learning_trial, len(behaviour.rewarded)
    if behaviour.is_conditioning:
        how = (
            "A BMI trial lasts until its reward, so learning is judged by the target's rate, as in "
            "the conditioning report."
        )
        if first:
            return (
                f"{how} It learned. The trials after learning are those late in conditioning: "
                f"{first} to {n_trials}."
            )
        return f"{how} It did not clearly learn, so all {n_trials} trials stand for the task."
    if first:
        return (
            f"Learning. Trial {first} of {n_trials} begins three rewards in a row, and from there "
            f"{found.criterion_share:.0%} are rewarded (the criterion is over 80%)."
        )
    if behaviour.strategy:
        share = found.criterion_share
        return f'Stable. The strategy "{behaviour.strategy}" fits {share:.0%} of {n_trials} trials.'
    if behaviour.group == "stable":
        return f"Stable. The learning criterion is met from the first of the {n_trials} trials."
    return f"Neither criterion is met, so all {n_trials} trials stand for the task."
