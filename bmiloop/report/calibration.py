"""What each threshold would earn by chance, from a baseline recording."""

from pathlib import Path

from matplotlib.figure import Figure

from bmiloop.report.folder import claim
from bmiloop.report.page import Report
from bmiloop.report.style import BLUE, INK, RED, paper_style
from bmiloop.results.calibration import Calibration
from bmiloop.results.numbers import plain

_COLUMNS = {
    "threshold_hz": "Threshold (Hz)",
    "rewards_per_min": "Rewards a minute by chance",
    "low": "95% interval, from",
    "high": "95% interval, to",
}


def report_calibration(found: Calibration, protocol_name: str, path: Path, folder: Path) -> Report:
    """Write the report of a calibration on the baseline at `path`."""
    claim(folder)
    report = Report(folder, f"bmiloop calibrate: {protocol_name} on {path.resolve().name}")
    low, high = found.interval
    report.answer = [
        f"threshold_hz = {found.threshold_hz:g}",
        f"It gives {found.rewards_per_min:.1f} rewards a minute by chance ({low:.1f} to "
        f"{high:.1f}), over {found.minutes:.1f} minutes of baseline.",
    ]
    if not found.is_near:
        report.answer.append(
            f"No threshold comes nearer to {found.wanted_per_min:g}: counts are whole, and "
            'intervals take time. Change window_ms or rule.hold_ms, or use threshold_hz = "auto".'
        )
    report.heading("Chance against threshold")
    with paper_style():
        method = "The protocol's BMI block and gate over the baseline, with Poisson 95% intervals."
        report.figure("chance", _draw(found), method)
    report.table("chance", _COLUMNS, zip(*found.curve, strict=True))
    report.save(plain(found), {"path": str(path)})
    return report


def _draw(found: Calibration) -> Figure:
    curve = found.curve
    figure = Figure((9, 3.6))
    axes = figure.subplots()
    axes.plot(curve.threshold_hz, curve.rewards_per_min, ".-", color=BLUE, label="baseline")
    band = curve.threshold_hz, curve.low, curve.high
    axes.fill_between(*band, color=BLUE, alpha=0.2, linewidth=0, label="95% interval")
    wanted = f"wanted: {found.wanted_per_min:g} a minute"
    axes.axhline(found.wanted_per_min, color=INK, linestyle="--", linewidth=0.8, label=wanted)
    nearest = f"nearest threshold: {found.threshold_hz:g} Hz"
    axes.plot(found.threshold_hz, found.rewards_per_min, "o", color=RED, label=nearest)
    axes.set_xlabel(f"Threshold (Hz), for rates {found.side} it")
    axes.set(ylabel="Rewards a minute by chance", ylim=(0, None))
    figure.legend(loc="outside upper right", ncols=4)  # a flat curve would leave no room inside
    return figure
