"""Subspace alignment between blocks: Figure 2E, and one session's point in Figure 2F."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.alignment import (
    alignment,
    count_dimensions,
    count_spanned,
    matched_difference,
    random_alignments,
)
from bmiloop.analysis.block_difference import MIN_TRIALS
from bmiloop.analysis.resampling import share_as_large
from bmiloop.arrays import Float64s
from bmiloop.results.dataset import Dataset
from bmiloop.results.numbers import Detail, IfKnown
from bmiloop.results.options import Options
from bmiloop.results.parts import Skipped, attempt
from bmiloop.results.states import segments
from bmiloop.results.tables import Block

_SPACES_PER_RESAMPLE = 10
_AT_ONSET = segments.Segment("onset", -250, 750)
_BEFORE_REWARD = segments.before_reward(1000)


@dataclass(frozen=True)
class AlignedPair:
    """How much of one block's variance lies in the leading components of another."""

    components_of: str  # a block's label
    variance_of: str
    alignment: float  # 1 if the other block's components capture as much as its own
    random_mean: float  # what random spaces capture
    paper_p: float  # the share of random spaces that capture as much
    blocks: Detail[tuple[Block, Block]]  # the two that the labels name
    random: Detail[Float64s]  # each random space's alignment


@dataclass(frozen=True)
class Alignment:
    """The alignment of every pair of blocks.

    The two differences are the BMI block's alignment with observation, less that with movement.
    They are None unless there is a block of each of the three kinds.
    """

    dimensions: int  # that were used
    dimensions_for_95_percent: int  # of the variance
    pairs: list[AlignedPair]
    paper_difference: IfKnown[float]  # from all trials
    difference: IfKnown[float | Skipped]  # from equally many trials of observation and movement
    n_units: Detail[int]
    blocks: Detail[list[Block]]  # that were used
    narrowest: Detail[Block]  # whose trials span the fewest dimensions
    left_out: Detail[list[Block]]  # for having too few trials or spikes
    without_onsets: Detail[list[Block]]  # movement blocks that were measured before reward instead


def align_blocks(data: Dataset, options: Options, rng: np.random.Generator) -> Alignment:
    """Compare the subspaces of the blocks' trial-to-trial variance (Elsayed et al. 2016)."""
    rates_hz, without_onsets = _measure(data)
    blocks, arrays = list(rates_hz), list(rates_hz.values())
    wanted = count_dimensions(arrays)
    narrowest = min(blocks, key=lambda block: count_spanned(rates_hz[block]))
    n_dimensions = min(wanted, count_spanned(rates_hz[narrowest]))
    n_spaces = _SPACES_PER_RESAMPLE * options.resamples
    random = dict(zip(blocks, random_alignments(arrays, n_dimensions, n_spaces, rng), strict=True))

    pairs = {}
    # The BMI block is always the one whose variance is captured, so its alignments are comparable.
    for a, b in combinations(sorted(blocks, key=lambda block: block.kind == "bmi"), 2):
        value = alignment(rates_hz[a], rates_hz[b], n_dimensions)
        # When a space takes up every dimension, all alignments are 1 but for rounding.
        p = share_as_large(value - 1e-9, random[b])
        pairs[a, b] = AlignedPair(a.label, b.label, value, random[b].mean(), p, (a, b), random[b])

    observation, movement, bmi = (
        segments.first_of(blocks, kind) for kind in ("observation", "movement", "bmi")
    )
    paper, matched = None, None
    if observation and movement and bmi:
        matched = attempt(
            matched_difference,
            rates_hz[observation],
            rates_hz[movement],
            rates_hz[bmi],
            n_dimensions,
        )
        if not isinstance(matched, Skipped):  # a cohort takes the two from the same sessions
            paper = pairs[observation, bmi].alignment - pairs[movement, bmi].alignment
    return Alignment(
        dimensions=n_dimensions,
        dimensions_for_95_percent=wanted,
        pairs=list(pairs.values()),
        paper_difference=paper,
        difference=matched,
        n_units=len(data.others),
        blocks=blocks,
        narrowest=narrowest,
        left_out=[block for block in segments.task_blocks(data) if block not in blocks],
        without_onsets=without_onsets,
    )


def _measure(data: Dataset) -> tuple[dict[Block, Float64s], list[Block]]:
    """Give each usable block's (trial, unit) rates, and the movement blocks that lack onsets."""
    trains = segments.population(data)
    rates_hz, without_onsets = {}, []
    for block in segments.task_blocks(data):
        at_onset = block.kind == "movement" and segments.has_event(data, block, _AT_ONSET)
        segment = _AT_ONSET if at_onset else _BEFORE_REWARD
        rates = segment.rates_hz(trains, segments.usable_trials(data, block, [segment]))
        if len(rates) >= MIN_TRIALS and count_spanned(rates):
            rates_hz[block] = rates
            if block.kind == "movement" and not at_onset:
                without_onsets.append(block)
    if len(rates_hz) < 2:
        raise NotEnoughData(f"it takes two blocks with spikes in {MIN_TRIALS} rewarded trials.")
    return rates_hz, without_onsets
