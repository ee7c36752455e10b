"""Whether the hand moved to earn the BMI block's rewards."""

from collections import Counter

from matplotlib.figure import Figure

from bmiloop.report.page import Report, format_p
from bmiloop.report.style import BLOCK_COLOURS, GREY, ORANGE
from bmiloop.results.conditioning.hand import Hand
from bmiloop.results.conditioning.jerk import Jerk
from bmiloop.results.numbers import Claims
from bmiloop.results.parts import Skipped

_AGAINST = {"other_times": "between BMI rewards", "observation": "before observation rewards"}
_DASHES = "-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (9, 2))  # for blocks of one kind


def show_hand(report: Report, found: Hand) -> None:
    """Draw the jerk around rewards, and tabulate its tests."""
    _show_jerk(report, found.jerk)
    if isinstance(found.tests, Skipped):
        return
    columns = {
        "against": "Jerk before BMI rewards, compared with that",
        "difference_g_per_s": "Difference (g/s)",
        "low_g_per_s": "95% interval from (g/s)",
        "high_g_per_s": "to (g/s)",
        "p": "p, for more jerk",
    }
    rows = (
        (_AGAINST[key], each.difference_g_per_s, *each.interval_g_per_s, each.p)
        for key, each in found.tests.against.items()
    )
    report.table("hand", columns, rows)
    report.say(
        "A large p does not show that the hand was still. The intervals say how much movement "
        "could have been missed. The sensor cannot see a steady force, or another limb."
    )


def describe_hand(claims: Claims, found: Hand | None) -> list[str]:
    """Word the claim on the hand. If there is no accelerometer, its section says so."""
    if found is None:
        return []
    if isinstance(found.tests, Skipped):
        return [f"We cannot tell whether the hand moved: {found.tests.reason}"]
    against, p = found.tests.against, format_p(found.tests.p)
    if claims["hand_moved"]:
        key, excess = min(against.items(), key=lambda item: item[1].p)
        low, high = excess.interval_g_per_s
        return [
            f"The hand moved more before BMI rewards than {_AGAINST[key]}, by {low:z.2g} to "
            f"{high:z.2g} g/s of jerk (95% interval, {p}). Movement may have earned the rewards."
        ]
    most = max(0, *(excess.interval_g_per_s[1] for excess in against.values()))
    return [
        f"No extra movement of the hand is shown before BMI rewards ({p}), but up to {most:z.2g} "
        "g/s of extra jerk is within the 95% interval."
    ]


def _show_jerk(report: Report, found: dict[str, Jerk]) -> None:
    """Draw how much the hand moved around the rewards of each block."""
    figure = Figure((9, 2.6))
    axes = figure.subplots()
    n_drawn: Counter[str] = Counter()
    for name, jerk in found.items():
        if not jerk.is_drawn:
            continue
        colour, dashes = BLOCK_COLOURS.get(jerk.kind, GREY), _DASHES[n_drawn[jerk.kind]]
        n_drawn[jerk.kind] += 1
        mean, sem = jerk.mean_g_per_s, jerk.sem_g_per_s
        label = f"{name} ({jerk.n_rewards})"
        axes.plot(jerk.times_s, mean, color=colour, linestyle=dashes, linewidth=1, label=label)
        axes.fill_between(
            jerk.times_s, mean - sem, mean + sem, color=colour, alpha=0.2, linewidth=0
        )
    axes.axvline(0, color=ORANGE)
    axes.set(xlabel="Time from reward (s)", ylabel="Jerk (g/s)", ylim=(0, None))
    figure.legend(loc="outside right upper")
    report.figure(
        "jerk",
        figure,
        "The size of the accelerometer's derivative, mean ± s.e.m. over rewards. In brackets, the "
        "number of rewards.",
    )
