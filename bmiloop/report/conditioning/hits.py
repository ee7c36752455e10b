"""Hits against chance, in words and as a table."""

from bmiloop.report.page import Report, format_p
from bmiloop.results.conditioning.hits import Hits


def describe_hits(found: Hits, above_chance: bool | None) -> str:
    """Put the claim `hits_above_chance` into words."""
    numbers = (
        f"late in conditioning, {found.per_min:.1f} a minute, against {found.chance_per_min:.1f} "
        f"from the firing in {found.baseline} ({format_p(found.p)})"
    )
    if above_chance is None:
        return f"There were more hits than before, but we cannot tell that from drift: {numbers}."
    return f"Hits were {'above' if above_chance else 'not clearly above'} chance: {numbers}."


def show_hits(report: Report, found: Hits) -> None:
    """Give the hits beside those of chance."""
    report.say(
        f"Chance is the session's own rule, run over the firing in {found.baseline} at the "
        "thresholds that the subject met late in conditioning. A drift of the rate would bring "
        "more hits too, so they count as above chance only if the target learned."
    )
    columns = {
        "threshold_hz": "Threshold (Hz)",
        "per_min": "Hits a minute",
        "chance_per_min": "By chance",
        "low": "Difference: 95% from",
        "high": "to",
        "p": "p",
    }
    row = found.threshold_hz, found.per_min, found.chance_per_min, *found.interval, found.p
    report.table("hits", columns, [row])
