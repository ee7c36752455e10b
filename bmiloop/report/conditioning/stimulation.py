"""Stimulated trials against shams."""

from matplotlib.figure import Figure

from bmiloop.clock import NS_PER_MS
from bmiloop.report.page import Report, format_p
from bmiloop.report.style import GREEN, INK
from bmiloop.results.conditioning.stimulation import HitShares, Stimulation


def show_stimulation(report: Report, found: Stimulation) -> None:
    """Draw the rates around real pulses and around shams."""
    figure = Figure((9, 3))
    edges_ms = found.offsets_ns / NS_PER_MS
    panels = {"The target": found.target, "Other units": found.others}
    for axes, (title, response) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        axes.set(xlabel="Time from the pulse (ms)", ylabel="Mean rate (Hz)")
        if response is None:
            continue
        for rates_hz, colour, label in (
            (response.stimulated_course_hz, GREEN, f"stimulated ({found.n_stimulated})"),
            (response.sham_course_hz, INK, f"sham ({found.n_shams})"),
        ):
            axes.stairs(rates_hz, edges_ms, baseline=None, color=colour, label=label)
        axes.axvspan(0, found.pulse_ns / NS_PER_MS, color=GREEN, alpha=0.1, linewidth=0)
        axes.set(title=f"{title}: {format_p(response.p)}", ylim=(0, None))
        axes.legend()
    method = "Rank-sum tests of the rate during the pulse. Chance chose the shams."
    report.figure("stimulation", figure, method)


def describe_stimulation(hits: HitShares, changed_hits: bool | None) -> str:
    """Put the claim `stimulation_changed_hits` into words."""
    return (
        f"Stimulation {'changed' if changed_hits else 'did not clearly change'} success: "
        f"the target was reached in {hits.stimulated:.0%} of stimulated trials and {hits.sham:.0%} "
        f"of shams ({format_p(hits.p)}, Fisher's exact test)."
    )
