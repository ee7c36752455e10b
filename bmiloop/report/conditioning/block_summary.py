"""What each block asked for, and what came of it."""

from bmiloop.report.page import Report
from bmiloop.results.conditioning.block_summary import BlockSummary

_HEADINGS = (
    "Block",
    "Contingency",
    "Target (Hz)",
    "Hits a minute",
    "Rewards a minute",
    "Outcomes",
    "Vetoed ticks",
)


def show_blocks(report: Report, blocks: list[BlockSummary]) -> None:
    """List each block's contingency, rates and outcomes."""
    rows = (
        (*numbers, outcomes.replace("_", " "), vetoes.replace("_", " "))
        for *numbers, outcomes, vetoes in blocks
    )
    report.table("blocks", dict(zip(BlockSummary._fields, _HEADINGS, strict=True)), rows)
