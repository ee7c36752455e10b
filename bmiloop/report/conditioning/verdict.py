"""Our verdict on the target, and the paper's criterion beside its control."""

import numpy as np

from bmiloop.report.page import Report
from bmiloop.results.conditioning.paper_index import CRITERION
from bmiloop.results.conditioning.verdict import CompositeVerdict, MemberRates, UnitVerdict

_HEADLINES = {
    True: "learned",
    False: "shows no clear learning",
    None: "was not asked to change its mean rate",
}
_INDICES = {
    "delta_fr_last_third": "Last third of the BMI block, all spikes (our verdict)",
    "delta_fr_whole_block": "Whole BMI block, all spikes",
    "delta_fr": "800 ms before rewards (the paper's; success is 0.4)",
    "delta_fr_by_selection": "The same, with the reward rule run over the baseline: no learning",
}


def describe_verdict(found: UnitVerdict | CompositeVerdict) -> list[str]:
    """Write the verdict, and then the numbers that it rests on."""
    headline = f"{found.name} {_HEADLINES[found.learned]}."
    if isinstance(found, UnitVerdict):
        return [headline, *_describe_rates(found), *_describe_paper_index(found)]
    low, high = found.difference_interval
    return [
        headline,
        f"Its rate was {found.baseline_hz:.1f} Hz in {found.baseline} and "
        f"{found.last_third_hz:.1f} Hz in the last third of {found.bmi}: a change of {low:+.1f} "
        f"to {high:+.1f} Hz (95% interval).",
    ]


def show_verdict(report: Report, found: UnitVerdict | CompositeVerdict) -> None:
    """Explain the verdict, and list a unit's indices or the rates of a target's members."""
    if isinstance(found, CompositeVerdict):
        report.say(
            "The whole interval must lie on the side that was rewarded. No time is selected by "
            "firing."
        )
        report.table("members", MemberRates._fields, found.members)
        return
    report.say(
        "The index is (BMI - baseline) / (BMI + baseline). Rewards in the BMI block are triggered "
        "by high rates, so rates before them are high with or without learning. Our verdict uses "
        "all spikes: the ratio's interval must lie beyond 1, and beyond the other units' median "
        f"ratio ({found.others_median_ratio:.2f})."
    )
    rows = [(text, getattr(found, key)) for key, text in _INDICES.items()]
    report.table("target", ["measure", "index"], rows)


def _describe_rates(found: UnitVerdict) -> list[str]:
    if np.isnan(found.delta_fr_last_third):
        return [f"It was silent in {found.baseline} and in the BMI block's last third."]
    low, high = found.ratio_interval
    lines = [
        f"It fired at {found.baseline_hz:.1f} Hz in {found.baseline} and at "
        f"{found.last_third_hz:.1f} Hz in the last third of the BMI block: {low:.2f} to "
        f"{high:.2f} times as fast (95% interval)."
    ]
    if found.n_others:
        way = "fell" if found.last_third_hz < found.baseline_hz else "rose"
        lines.append(
            f"{found.n_changed_as_much} of the {found.n_others} other units {way} as much."
        )
    return lines


def _describe_paper_index(found: UnitVerdict) -> list[str]:
    if found.delta_fr is None:
        return []
    text = (
        f"The paper's index is {found.delta_fr:z.2f}, which "
        f"{'meets' if found.meets_criterion else 'misses'} its criterion of {CRITERION}."
    )
    selected = found.delta_fr_by_selection
    if selected is not None and np.isfinite(selected):
        text += f" The reward rule alone gives {selected:z.2f}, with no learning."
    return [text]
