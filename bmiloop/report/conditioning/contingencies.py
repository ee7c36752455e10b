"""The controls that have a test: hits against chance, changes of contingency, and yoking."""

import numpy as np

from bmiloop.report.conditioning.placebo import DOUBTS
from bmiloop.report.page import Report, format_p
from bmiloop.results.conditioning.contingencies import Switch
from bmiloop.results.conditioning.hits import Hits
from bmiloop.results.conditioning.yoked import Yoked
from bmiloop.results.numbers import Claims

# What the rate follows, if each claim holds.
SWITCHES = {
    "follows_degradation": "the degradation of reward",
    "follows_extinction": "the extinction of reward",
    "follows_omission": "the omission of reward",
    "follows_reversal": "the reversal",
    "follows_restoration": "the restored reward",
}
_SWITCH_COLUMNS = {
    "before": "From",
    "after": "To",
    "side": "Should go",
    "before_hz": "Before (Hz)",
    "after_hz": "After (Hz)",
    "p": "p for no change",
    "drift_p": "p for drift",
    "follows": "Follows",
}


def describe_hits(found: Hits, above_chance: bool | None) -> str:
    """Put the claim `hits_above_chance` into words."""
    numbers = (
        f"{found.per_min:.1f} a minute late in conditioning, against {found.chance_per_min:.1f} "
        f"from the firing in {found.baseline} ({format_p(found.p)})"
    )
    if above_chance is None:
        return f"There were more hits than before, but we cannot tell that from drift: {numbers}."
    return f"Hits were {'above' if above_chance else 'not clearly above'} chance: {numbers}."


def show_hits(report: Report, found: Hits) -> None:
    """Give the hits beside those of chance."""
    report.say(
        f"Chance is the session's own rule, run over the firing in {found.baseline} at the "
        "thresholds that the subject met late in conditioning. A drift of the rate would bring "
        "more hits too, so they count as above chance only if the target learned."
    )
    columns = {
        "threshold_hz": "Threshold (Hz)",
        "per_min": "Hits a minute",
        "chance_per_min": "By chance",
        "low": "Difference: 95% from",
        "high": "to",
        "p": "p",
    }
    row = found.threshold_hz, found.per_min, found.chance_per_min, *found.interval, found.p
    report.table("hits", columns, [row])


def describe_switches(switches: list[Switch], claims: Claims) -> list[str]:
    """Put each claim about a change of contingency into words. The first such change counts."""
    firsts = {switch.claim: switch for switch in reversed(switches)}
    lines, doubts = [], {}
    for switch in (switch for switch in switches if firsts[switch.claim] is switch):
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
    rows = ([getattr(switch, column) for column in _SWITCH_COLUMNS] for switch in switches)
    report.table("switches", _SWITCH_COLUMNS, rows)


def describe_yoked(found: Yoked, partner_exceeds: bool | None) -> list[str]:
    """Put the claim `partner_exceeds_yoked` into words."""
    partner = f"target of its partner, {found.partner},"
    opening = {
        True: f"The {partner} changed more",
        False: f"The {partner} did not clearly change more",
        None: f"We cannot tell whether the {partner} changed more",
    }[partner_exceeds]
    test = f" ({format_p(found.drift_p)})" if np.isfinite(found.drift_p) else ""
    text = (
        f"{opening}: by a factor of {np.exp(found.partner_change):.2f} in the rewarded direction, "
        f"against {np.exp(found.yoked_change):.2f} here{test}."
    )
    return [text, *([DOUBTS[found.doubt]] if found.doubt else [])]


def show_yoked(report: Report, found: Yoked) -> None:
    """Give the two targets' changes."""
    report.say(
        "Both sessions had the same cursor and rewards, but only the partner earned them. Each "
        "target's change is set against the other units of its own session, and then the two "
        "against each other."
    )
    columns = {"session": "Session", "factor": "Change in the rewarded direction (factor)"}
    rows = [(found.partner, found.partner_change), ("this one (yoked)", found.yoked_change)]
    report.table("yoked", columns, ((name, np.exp(change)) for name, change in rows))
