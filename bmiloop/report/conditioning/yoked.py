"""A yoked session against its partner, in words and as a table."""

import numpy as np

from bmiloop.report.conditioning.placebo import DOUBTS
from bmiloop.report.page import Report, format_p
from bmiloop.results.conditioning.yoked import Yoked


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
