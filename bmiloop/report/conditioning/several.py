"""The verdict on a target that is not one unit's rate: an ensemble, a word or a function."""

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.exposure import mean_rates
from bmiloop.analysis.learning import batch_edges, compare_means
from bmiloop.arrays import Float64s, Int64s
from bmiloop.report.conditioning.blocks import aim, baseline, conditioned, last_third
from bmiloop.report.dataset import Dataset
from bmiloop.report.page import Report


def target_rates(data: Dataset, edges_ns: Int64s) -> Float64s:
    """Between the edges. A word or a function is known only from the engine's own ticks."""
    protocol = data.session.protocol if data.session else {}
    if data.session and (protocol["word"]["units"] or protocol["custom"]["units"]):
        ticks = data.session.ticks
        kept = ticks["veto"] == ""
        total, n = (
            np.diff(np.append(0, np.cumsum(values))[np.searchsorted(ticks["time_ns"], edges_ns)])
            for values in (ticks["rate_hz"] * kept, kept)
        )
        return np.asarray(total / np.where(n, n, np.nan))
    rates_hz = mean_rates([data.trains[name] for name in data.members], edges_ns, data.missing)
    return rates_hz @ list(data.members.values())


def judge(data: Dataset, report: Report) -> None:
    bmi = conditioned(data)
    if not (sign := aim(data, bmi)):
        raise NotEnoughData(
            "a band or two targets ask for no change of the mean rate. See the blocks."
        )
    before = baseline(data, bmi)
    old_hz, new_hz = (
        target_rates(data, batch_edges(*b.span_ns)) for b in (before, last_third(bmi))
    )
    before_hz, after_hz, low, high, p = compare_means(old_hz, new_hz)
    learned = low > 0 if sign > 0 else high < 0
    report.results["target"] |= {
        "learned": learned,
        "baseline": before.label,
        "baseline_hz": before_hz,
        "last_third_hz": after_hz,
        "difference_interval": [low, high],
        "p": p,
    }
    report.answer = [
        f"{data.target} learned." if learned else f"{data.target} shows no clear learning.",
        f"Its rate was {before_hz:.1f} Hz in {before.label} and {after_hz:.1f} Hz in the last "
        f"third of {bmi.label}: a change of {low:+.1f} to {high:+.1f} Hz (95% interval).",
    ]
    report.say(
        "The whole interval must lie on the side that was rewarded. No time is selected by firing."
    )
    trains = [data.trains[name] for name in data.members]
    rates_hz = (mean_rates(trains, b.span_ns, data.missing)[0] for b in (before, last_third(bmi)))
    rows = zip(data.members, data.members.values(), *rates_hz, strict=True)
    report.table("members", ["unit", "sign", "baseline_hz", "last_third_hz"], rows)
