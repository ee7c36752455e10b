"""Whether the rate followed each change of contingency, in words and as a table."""

import numpy as np

from bmiloop.report.conditioning.placebo import DOUBTS
from bmiloop.report.page import Report, format_p
from bmiloop.results.conditioning.contingencies import Switch, first_of_each_claim
from bmiloop.results.numbers import Claims

# What the rate follows, if each claim holds.
SWITCHES = {
    "follows_degradation": "the degradation of reward",
    "follows_extinction": "the extinction of reward",
    "follows_omission": "the omission of reward",
    "follows_reversal": "the reversal",
    "follows_restoration": "the restored reward",
}
_COLUMNS = {
    "before": "From",
    "after": "To",
    "side": "Should go",
    "before_hz": "Before (Hz)",
    "after_hz": "After (Hz)",
    "p": "p for no change",
    "drift_p": "p for drift",
    "follows": "Follows",
}


def describe_switches(switches: list[Switch], claims: Claims) -> list[str]:
    """Put each claim about a change of contingency into words."""
    lines, doubts = [], {}
    for switch in first_of_each_claim(switches):
        what = SWITCHES[switch.claim]
        opening = {
            True: f"The rate followed {what}",
            False: f"The rate did not clearly follow {what}",
            None: f"We cannot tell whether the rate followed {what}",
        }[claims[switch.claim]]
        test = f"; against drift, {format_p(switch.drift_p)}" if np.isfinite(switch.drift_p) else ""
        lines.append(
            f"{opening}: it went from {switch.before_hz:.1f} Hz in {switch.before} to "
            f"{switch.after_hz:.1f} Hz in {switch.after} ({format_p(switch.p)}{test})."
        )
        if doubt := switch.shift.doubt:
            doubts[doubt] = DOUBTS[doubt]
    return [*lines, *doubts.values()]


def show_switches(report: Report, switches: list[Switch]) -> None:
    """List the test of every change of contingency."""
    report.say(
        "The last third of each BMI block is set against the last third of the one before it, as "
        "for the verdict. When success stops paying, the rate should go back; when the sides are "
        "reversed, it should go the new way. A blank means that we cannot tell."
    )
    rows = ([getattr(switch, column) for column in _COLUMNS] for switch in switches)
    report.table("switches", _COLUMNS, rows)
