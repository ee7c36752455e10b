"""How quickly the rig acted on each tick of a live run."""

from matplotlib.figure import Figure

from bmiloop.report.page import Report
from bmiloop.report.style import BLUE, INK, label_log_axis
from bmiloop.results.conditioning.latency import Latency

_MOST_STEPS = 5000  # of the latency's cumulative curve, to keep the file small


def show_latency(report: Report, found: Latency) -> None:
    """Draw each tick's latency, and their distribution."""
    figure = Figure((9, 2.6))
    course, spread = figure.subplots(1, 2, sharey=True, width_ratios=[3, 1])
    course.plot(found.minutes, found.each_us, ".", color=BLUE, markersize=2, rasterized=True)
    course.set(xlabel="Time (min)", ylabel="Latency (µs)", yscale="log")
    label_log_axis(course.yaxis)
    sample_us = found.each_us[:: len(found.each_us) // _MOST_STEPS + 1]
    spread.ecdf(sample_us, orientation="horizontal", color=INK)
    spread.set(xlabel="Share of ticks")
    report.figure(
        "latency",
        figure,
        "A: from the source having a window's last data to the tick being acted on. B: its "
        f"distribution, with median {found.median:.0f} µs and 99th percentile {found.p99:.0f} µs. "
        "The guard and the device's own delay come on top.",
    )
