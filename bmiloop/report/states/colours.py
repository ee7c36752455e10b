"""The colour of each block, as in Figure 2A of Engelhard et al. (2019)."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bmiloop.report.style import BLUE, GREEN, RED, SKY
from bmiloop.results.states.segments import first_of
from bmiloop.results.tables import Block


def block_colour(block: Block, blocks: Sequence[Block]) -> str:
    """Colour a block by its kind. Movement blocks after the first of `blocks` are paler."""
    if block.kind == "movement":
        return BLUE if block == first_of(blocks, "movement") else SKY
    return GREEN if block.kind == "observation" else RED


def add_block_legend(figure: Figure, blocks: Sequence[Block]) -> None:
    """Name each block's colour above the figure."""
    figure.legend(
        [Line2D([], [], color=block_colour(b, blocks), marker="o", ls="") for b in blocks],
        [block.label for block in blocks],
        loc="outside upper center",
        ncols=min(len(blocks), 6),
    )
