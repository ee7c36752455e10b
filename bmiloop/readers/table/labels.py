"""What the text in a cell means as a label."""

import re
import unicodedata

MISSING = {"", "na", "n/a", "<na>", "nan", "null"}  # how programs write a missing value
_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average", "count"}


def plain_label(cell: str) -> str:
    """The label in a cell, with accents in one standard form.

    Our CSV export puts an apostrophe before a label that a spreadsheet would run as a formula.
    That is dropped again here.
    """
    return unicodedata.normalize("NFC", re.sub(r"^'(?=[=+\-@])", "", cell.strip()))


def is_summary(label: str) -> bool:
    """Whether this label marks a row of totals or means, such as a spreadsheet's last."""
    return label.casefold().rstrip(":") in _SUMMARIES
