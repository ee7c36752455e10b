"""The table given as --epochs: named stretches of a recording."""

from pathlib import Path

from bmiloop.errors import InputError
from bmiloop.readers.sheet import read_sheet
from bmiloop.report.dataset import Block, find_table
from bmiloop.report.options import Options


def read_epochs(path: Path, options: Options) -> list[Block]:
    """In order of time, for the recording at `path`; none without --epochs. A label may repeat."""
    if not options.epochs:
        return []
    sheet = read_sheet(find_table(options.epochs, path), ["start", "stop"], others=["label"])
    if not len(sheet):
        raise InputError(f"{sheet.path} has no rows. Give each epoch's label, start_s and stop_s.")
    labels = sheet.text("label")
    if "" in labels:
        raise sheet.error(labels.index(""), "the label is blank. Fill it in, or remove the row.")
    rows = zip(labels, sheet.spans_ns(), strict=True)
    return sorted((Block(label, "", *span) for label, span in rows), key=lambda b: b.start_ns)
