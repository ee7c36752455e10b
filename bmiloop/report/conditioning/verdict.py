"""Our verdict on the target in words, and the paper's criterion beside its control."""

import numpy as np

from bmiloop.report.conditioning.placebo import DOUBTS, describe_placebos, show_evidence
from bmiloop.report.page import Report, format_count, format_p
from bmiloop.results.conditioning.alternation import Alternation
from bmiloop.results.conditioning.paper_index import CRITERION
from bmiloop.results.conditioning.shift import Shift
from bmiloop.results.conditioning.verdict import CompositeVerdict, UnitVerdict, Verdict
from bmiloop.results.options import ALPHA

_NOT_ASKED = {
    "band": "was not asked to change its mean rate",
    "yoked": "is a yoked control: its firing earned nothing",
    "unpaid": "was never rewarded for its firing",
}
_LASTING = (
    "Drift too gives a change that lasts through the rests, and the other units here cannot rule "
    "that out. Record more units, or reward a rise in some sessions and a fall in others."
)
_DRAWS = {
    True: "The target was drawn at random, so the other units are a fair control.",
    False: "The target was chosen, not drawn at random. The other units are a fair control only if "
    "nothing that led to the choice also foretells a change.",
    None: "Whether the target was drawn at random is not known. The other units are a fair control "
    "only if it was.",
}
_INDICES = {
    "delta_fr_last_third": "Late in conditioning, all spikes",
    "delta_fr_whole_block": "Whole BMI block, all spikes",
    "delta_fr": "800 ms before rewards (the paper's; success is 0.4)",
    "delta_fr_by_selection": "The same, with the reward rule run over the baseline: no learning",
}
_MEMBERS = {
    "unit": "Unit",
    "sign": "Counts as",
    "baseline_hz": "Baseline (Hz)",
    "last_third_hz": "Late in conditioning (Hz)",
}


def describe_verdict(found: Verdict, learned: bool | None) -> list[str]:
    """Put the claim `learned` into words, and then give the numbers that it rests on."""
    lines = [_headline(found, learned)]
    late = found.decision.late
    if cues := found.two_targets:
        trials = format_count(cues.trials, "trial")
        return [
            *lines,
            f"It reached the cued target in {cues.right} of the {trials} that "
            f"ended on either, against {cues.chance:.0f} by chance ({format_p(cues.p)}, "
            "Fisher's exact test). The cues are random, so drift cannot do this.",
        ]
    if found.alternation:
        lines.append(_describe_cycles(found.alternation))
    lines.append(_describe_rates(found))
    if found.undecided in DOUBTS:
        is_lasting = found.alternation and found.undecided != "suspect_unit"
        lines.append(_LASTING if is_lasting else DOUBTS[found.undecided])
    is_fair = found.side and not late.is_suspect and found.undecided not in _NOT_ASKED
    if is_fair and np.isfinite(late.placebo.p) and not _was_silent(found):
        lines += [describe_placebos(late) + _count_others(found), _DRAWS[found.drawn_at_random]]
    if isinstance(found, UnitVerdict):
        lines += _describe_paper_index(found)
    return lines


def show_verdict(report: Report, found: UnitVerdict | CompositeVerdict) -> None:
    """Draw the evidence, and list a unit's indices or the rates of a target's members."""
    show_evidence(report, found.decision.late, found.alternation)
    if isinstance(found, CompositeVerdict):
        report.table("members", _MEMBERS, found.members)
        return
    report.say(
        "The index is (BMI - baseline) / (BMI + baseline). Rewards in the BMI block are triggered "
        "by the target's rate, so the rate before them differs with or without learning. Our "
        "verdict uses all spikes, wherever the rewards fell."
    )
    rows = [(text, getattr(found, key)) for key, text in _INDICES.items()]
    report.table("target", {"measure": "Measure", "index": "Index"}, rows)


def _headline(found: Verdict, learned: bool | None) -> str:
    if learned is not None:
        return f"{found.name} {'learned' if learned else 'shows no clear learning'}."
    if found.undecided in _NOT_ASKED:
        return f"{found.name} {_NOT_ASKED[found.undecided]}."
    return f"The rate of {found.name} changed, but we cannot tell learning from drift."


def _was_silent(found: Verdict) -> bool:
    return found.decision.late.is_ratio and found.baseline_hz == found.last_third_hz == 0


def _describe_rates(found: Verdict) -> str:
    late, when = found.decision.late, found.decision.after_label
    if _was_silent(found):
        return f"It was silent in {found.baseline} and in {when}."
    asked = f" A {'rise' if found.side == 'up' else 'fall'} was rewarded." if found.side else ""
    return (
        f"Its rate was {found.baseline_hz:.1f} Hz in {found.baseline} and "
        f"{found.last_third_hz:.1f} Hz in {when}: {_interval(late)}.{asked}"
    )


def _describe_cycles(found: Alternation) -> str:
    text = (
        f"Over {found.cycles} cycles, its rate was {found.bmi_hz:.1f} Hz in the BMI blocks and "
        f"{found.rest_hz:.1f} Hz just before and after them: {_interval(found.shift)}. Drift "
        "cannot follow the blocks. "
    )
    if np.isnan(found.placebo_p):
        return text + (
            "A unit that merely responds to the task can, and there are too few other units to "
            "check for that; a yoked session would."
        )
    return text + f"Against the other units' differences, {format_p(found.placebo_p)}."


def _interval(shift: Shift) -> str:
    low, high = shift.own.low, shift.own.high
    if shift.is_ratio:
        return f"{low:.2f} to {high:.2f} times as fast (95% interval)"
    return f"a change of {low:+.1f} to {high:+.1f} Hz (95% interval)"


def _count_others(found: Verdict) -> str:
    if not isinstance(found, UnitVerdict) or np.isnan(found.delta_fr_last_third):
        return ""
    way = "fell" if found.last_third_hz < found.baseline_hz else "rose"
    text = f" {found.n_changed_as_much} of all {found.n_others} {way} as much"
    if (n_left_out := found.n_others - found.decision.late.placebo.n_units) > 0:
        text = (
            f" Of all {format_count(found.n_others, 'other unit')}, including {n_left_out} left "
            f"out of that test, {found.n_changed_as_much} {way} as much"
        )
    if found.learned and found.n_changed_as_much > max(ALPHA * found.n_others, 1):
        return (
            f"{text}, so the change is shared by a group of units. The verdict stands because the "
            "test gives less weight to slow or unsteady units, and to an excess of changes in the "
            "rewarded direction, which drift does not give."
        )
    return f"{text}."


def _describe_paper_index(found: UnitVerdict) -> list[str]:
    if found.delta_fr is None:
        return []
    criterion = -CRITERION if found.side == "down" else CRITERION
    text = (
        f"The paper's index is {found.delta_fr:z.2f}, which "
        f"{'meets' if found.meets_criterion else 'misses'} its criterion of {criterion}."
    )
    selected = found.delta_fr_by_selection
    if selected is not None and np.isfinite(selected):
        text += f" The reward rule alone gives {selected:z.2f}, with no learning."
    return [text]
