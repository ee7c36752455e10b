"""Conditioning across a cohort. Each session counts once in every test."""

import numpy as np

from bmiloop.report.conditioning.cohort_network import describe_cohort_network, show_cohort_network
from bmiloop.report.conditioning.cohort_targets import describe_targets, show_targets
from bmiloop.report.conditioning.contingencies import SWITCHES
from bmiloop.report.conditioning.pooled import show_pooled
from bmiloop.report.page import Report, format_count, format_p
from bmiloop.results.conditioning.cohort import ConditioningCohort
from bmiloop.results.conditioning.cohort_controls import Tally

_FINDINGS = {claim: f"the rate followed {what}" for claim, what in SWITCHES.items()}
_FINDINGS["partner_exceeds_yoked"] = "targets changed more than their yoked controls"


def show(report: Report, results: ConditioningCohort) -> None:
    """Fill in the report's sections and its answer."""
    report.section(results.targets, show_targets)
    for network in results.networks:
        report.section(network, show_cohort_network)
    report.section(results.pooled, show_pooled)
    report.answer = answer(results)


def answer(results: ConditioningCohort) -> list[str]:
    """Write the headline and the sentences that support it."""
    claims, targets = results.claims(), results.targets.found
    lines = describe_targets(targets, claims) if targets else []
    lines += [_describe_control(c, tally, claims[c]) for c, tally in results.controls.items()]
    return lines + describe_cohort_network(claims, results.network)


def _describe_control(claim: str, tally: Tally, holds: bool | None) -> str:
    opening = {
        True: "Across sessions,",
        False: "These sessions do not show that",
        None: "With so few other units, we cannot tell whether",
    }[holds]
    test = f"; pooled, {format_p(tally.drift_p)}" if np.isfinite(tally.drift_p) else ""
    counted = format_count(tally.sessions, "session" if claim in SWITCHES else "pair")
    return f"{opening} {_FINDINGS[claim]} (shown in {tally.shown} of {counted}{test})."
