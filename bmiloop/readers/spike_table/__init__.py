"""Spike tables as people save them: with a row for each spike, or a column for each unit."""

from pathlib import Path

from bmiloop.readers.hints import Hints
from bmiloop.readers.recording import Recording
from bmiloop.readers.spike_table import long, wide
from bmiloop.readers.table.layout import no_header
from bmiloop.readers.table.source import open_sources
from bmiloop.units import list_names

_WANTED = (
    "name one column unit, and another time_s (for seconds) or time_ms (for milliseconds). For "
    "a column named time or timestamp, --time-unit can say which it is instead. Or give each "
    "unit a column of times under its name, with no other column"
)


def read_table(path: Path, hints: Hints) -> Recording:
    """Read a table of spikes, or the sheet of a workbook that has one, a piece at a time."""
    sources = open_sources(path)
    by_row, by_column = {}, {}
    for source in sources:
        if layout := long.find_header(source, hints):
            by_row[str(source.sheet)] = layout
        elif layout := wide.find_header(source):
            by_column[str(source.sheet)] = layout
    # A sheet of other numbers can pass for a column for each unit, so it counts only if chosen.
    layouts = by_row if by_row and hints.select is None else by_column | by_row
    if not layouts:
        raise no_header(sources[0], _WANTED)
    names = hints.selected(path, "sheet", layouts) if len(sources) > 1 else layouts
    layout = layouts[name := hints.select_one(path, "sheet", names)]
    collector = (long.read if name in by_row else wide.read)(layout, hints)
    if rivals := by_column.keys() - layouts.keys():
        collector.warnings.append(
            f"In {path}, these sheets may hold spikes too, and were not read: "
            f"{list_names(rivals)}. Choose with --select NAME."
        )
    if len(sources) > 1:
        collector.notes.append(f"The spikes are those in the sheet {layout.source.sheet}.")
    return collector.finish("spike table")
