"""What each threshold would earn by chance, from a baseline recording."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from bmiloop.engine.engine import Engine
from bmiloop.engine.rule import hit_ticks, make_goal
from bmiloop.engine.threshold import candidate_thresholds
from bmiloop.errors import InputError
from bmiloop.messages import Command, Gap, Input, Relay, Tick
from bmiloop.protocol import Protocol
from bmiloop.protocol.schema import Block
from bmiloop.report.jobs import claim
from bmiloop.report.page import Report
from bmiloop.report.style import BLUE, INK, RED, paper_style

_LEAST_S = 10
_MOST_THRESHOLDS = 150


def measure_baseline(protocol: Protocol, inputs: Iterable[Input | Relay]) -> list[float]:
    """The engine's rate at each tick, as in one long BMI block. NaN where it could earn nothing."""
    if len(protocol.named_units) < len(protocol.members):
        raise InputError("Name the units to calibrate, as in --set target=ch71#2.")
    one_block = {"blocks": (Block(label="bmi", kind="bmi"),), "duration_s": None, "yoke": None}
    # A threshold that nothing wins, since a win would bear on the veto of a silent electrode.
    rule = protocol.rule.model_copy(update={"hold_ms": 10**9})
    fixed = {
        "threshold_hz": protocol.start_threshold_hz(rule.side),
        "wait_for_operator": False,
        "rule": rule,
    }
    engine, rates_hz, gaps = Engine(protocol.model_copy(update=one_block | fixed), 0), [], []
    for message in inputs:
        if not isinstance(message, Command | Relay):
            gaps += [message] if isinstance(message, Gap) and engine.is_affected_by(message) else []
            for tick in (
                decision for decision in engine.step(message) if isinstance(decision, Tick)
            ):
                gaps = [gap for gap in gaps if gap.stop_ns > tick.time_ns - protocol.window_ns]
                spoilt = tick.veto or any(gap.start_ns < tick.time_ns for gap in gaps)
                rates_hz.append(np.nan if spoilt else tick.rate_hz)
    if np.isfinite(rates_hz).sum() * protocol.step_ms < _LEAST_S * 1000:
        raise InputError(
            f"Under {_LEAST_S} s of the baseline could earn a reward. Give a longer one, and check "
            "that it has the sensors that the protocol's vetoes need."
        )
    return rates_hz


def calibrate(
    protocol: Protocol, rates_hz: list[float], wanted_per_min: float, path: Path, folder: Path
) -> Report:
    side, minutes = protocol.rule.side, len(rates_hz) * protocol.step_ms / 60_000
    candidates = candidate_thresholds(rates_hz, side, protocol)
    thresholds_hz = np.array(candidates[:: len(candidates) // _MOST_THRESHOLDS + 1])
    goals = (make_goal(protocol, side, hz) for hz in thresholds_hz.tolist())
    hits = np.array([len(hit_ticks(rates_hz, goal, protocol)) for goal in goals])
    scale = protocol.reward.probability / minutes
    per_min = hits * scale
    low, high = (
        stats.gamma.ppf(0.025, np.maximum(hits, 1e-9)) * scale,
        stats.gamma.ppf(0.975, hits + 1) * scale,
    )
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
            "The protocol's own rules over the baseline, with Poisson 95% intervals.",
        )
        columns = "threshold_hz", "rewards_per_min", "low", "high"
        report.table("chance", columns, zip(thresholds_hz, per_min, low, high, strict=True))
    report.save({"path": str(path)})
    return report
