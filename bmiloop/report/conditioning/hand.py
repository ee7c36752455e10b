"""Whether the hand moved to earn the BMI block's rewards."""

from bmiloop.report.conditioning.behaviour import show_jerk
from bmiloop.report.page import Report, format_p
from bmiloop.results.conditioning.hand import Hand
from bmiloop.results.numbers import Claims
from bmiloop.results.parts import Skipped

_AGAINST = {"other_times": "between BMI rewards", "observation": "before observation rewards"}


def show_hand(report: Report, found: Hand) -> None:
    """Draw the jerk around rewards, and tabulate its tests."""
    show_jerk(report, found.jerk)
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
