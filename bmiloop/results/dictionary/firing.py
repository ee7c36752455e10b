"""How fast the units fire in each epoch, and how many at once: Figure 8A-C."""

from dataclasses import dataclass

import numpy as np

from bmiloop.analysis.change import signed_rank_p
from bmiloop.analysis.counts import count_between
from bmiloop.analysis.dictionary.words import active_units
from bmiloop.arrays import Float64s
from bmiloop.results.dictionary.epochs import duration_s
from bmiloop.results.dictionary.study import Study


@dataclass(frozen=True)
class Firing:
    """The rates and the sizes of the words in the earlier rest, the task and the later rest."""

    rates_hz: dict[str, Float64s]  # by epoch, of each tested unit
    share_by_active_units: dict[str, Float64s]  # by epoch, of bins in which 0, 1, 2... units fire
    rests_p: float  # the paper's signed-rank test over units, of the one rest against the other


def measure_firing(study: Study) -> Firing:
    """Find each unit's rate, and how many units fire in a bin, in the three main epochs."""
    before, _, after = roles = study.roles()
    sizes = active_units(study.dictionary.words)
    rates_hz, shares = {}, {}
    for label in roles:
        spans, counts = study.epochs[label].spans, study.counts(label)
        spikes = count_between(study.trains, *zip(*spans, strict=True)).sum(axis=0)
        rates_hz[label] = spikes / duration_s(spans)
        shares[label] = np.bincount(sizes, counts) / counts.sum()
    return Firing(rates_hz, shares, signed_rank_p(rates_hz[after] - rates_hz[before]))
