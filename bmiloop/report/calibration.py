"""What each threshold would earn by chance, from a baseline recording."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from bmiloop.engine.fit import sweep_thresholds
from bmiloop.engine.meter import take_readings
from bmiloop.engine.predict import block_to_predict
from bmiloop.engine.reading import Reading
from bmiloop.errors import InputError
from bmiloop.messages import Input
from bmiloop.protocol import Protocol
from bmiloop.report.jobs import claim
from bmiloop.report.page import Report
from bmiloop.report.style import BLUE, INK, RED, paper_style

_LEAST_S = 10


def measure_baseline(protocol: Protocol, inputs: Iterable[Input]) -> list[Reading]:
    """The engine's reading of the target at each tick of the baseline."""
    if len(protocol.named_units) < len(protocol.members):
        raise InputError("Name the units to calibrate, as in --set target=ch71#2.")
    readings = take_readings(protocol, inputs)
    n_usable = sum(reading.can_earn for reading in readings)
    if n_usable * protocol.step_ms < _LEAST_S * 1000:
        raise InputError(
            f"Under {_LEAST_S} s of the baseline could earn a reward. Give a longer one, and check "
            "that it has the sensors that the protocol's vetoes need."
        )
    return readings


def calibrate(
    protocol: Protocol,
    readings: list[Reading],
    seed: int,
    wanted_per_min: float,
    path: Path,
    folder: Path,
) -> Report:
    """Run the protocol's first BMI block over the baseline at each threshold, and report it."""
    side, minutes = protocol.rule.side, len(readings) * protocol.step_ms / 60_000
    block = block_to_predict(protocol)
    paid: dict[float, int] = {}
    for goal, rewards in sweep_thresholds(protocol, block, readings, seed):
        if block.contingency != "reversal":
            paid[goal.threshold_hz] = len(rewards)
        # A reversal runs on the mirror of the protocol's threshold, which must itself be allowed.
        elif not protocol.threshold_needs(goal.mirror(goal.threshold_hz), side):
            paid[goal.mirror(goal.threshold_hz)] = len(rewards)
    if not paid:
        raise InputError(
            f"Block {block.label} is a reversal, and no threshold has its mirror among the "
            "baseline's rates. Set rule.origin_hz to the target's usual rate."
        )
    thresholds_hz, counts = np.array(list(paid)), np.array(list(paid.values()))
    per_min = counts / minutes
    low = stats.gamma.ppf(0.025, np.maximum(counts, 1e-9)) / minutes
    high = stats.gamma.ppf(0.975, counts + 1) / minutes
    best = int(np.argmin(np.abs(per_min - wanted_per_min)))

    claim(folder)
    report = Report(folder, f"bmiloop calibrate: {protocol.name} on {path.resolve().name}")
    report.results = {
        "threshold_hz": thresholds_hz[best],
        "rewards_per_min": per_min[best],
        "interval": [low[best], high[best]],
        "wanted_per_min": wanted_per_min,
    }
    report.answer = [
        f"threshold_hz = {thresholds_hz[best]:g}",
        f"It gives {per_min[best]:.1f} rewards a minute by chance ({low[best]:.1f} to "
        f"{high[best]:.1f}), over {minutes:.1f} minutes of baseline.",
    ]
    if not low[best] <= wanted_per_min <= high[best]:
        report.answer.append(
            f"No threshold comes nearer to {wanted_per_min:g}: counts are whole, and intervals "
            'take time. Change window_ms or rule.hold_ms, or use threshold_hz = "auto".'
        )
    with paper_style(), report.section("Chance against threshold"):
        axes = (figure := Figure((9, 3.6))).subplots()
        axes.fill_between(thresholds_hz, low, high, color=BLUE, alpha=0.2, linewidth=0)
        axes.plot(thresholds_hz, per_min, ".-", color=BLUE)
        axes.axhline(wanted_per_min, color=INK, linestyle="--", linewidth=0.8, label="wanted")
        axes.plot(thresholds_hz[best], per_min[best], "o", color=RED, label=report.answer[0])
        axes.set(
            xlabel=f"Threshold ({side}, Hz)", ylabel="Rewards a minute by chance", ylim=(0, None)
        )
        axes.legend()
        report.figure(
            "chance",
            figure,
            "The protocol's BMI block and gate over the baseline, with Poisson 95% intervals.",
        )
        columns = "threshold_hz", "rewards_per_min", "low", "high"
        report.table("chance", columns, zip(thresholds_hz, per_min, low, high, strict=True))
    report.save({"path": str(path)})
    return report
