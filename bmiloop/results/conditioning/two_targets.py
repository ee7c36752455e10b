"""With two opposite targets, did the rate go the way that each trial's cue asked?

The engine draws every cue at random, so no drift can favour the cued side.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from bmiloop.analysis.resampling import above_zero
from bmiloop.geometry import UP
from bmiloop.results.conditioning.blocks import is_yoked
from bmiloop.results.dataset import Dataset
from bmiloop.results.options import ALPHA
from bmiloop.results.tables import Block


@dataclass(frozen=True)
class TwoTargets:
    """The trials that ended on either target."""

    trials: int
    right: int  # of them, that ended on the cued one
    chance: float  # as many as would, if the same endings had met the cues in random order
    p: float  # Fisher's exact test, one-sided

    @property
    def holds(self) -> bool:
        """At the level of one side of a 95% interval, like the other tests of a target."""
        return self.p < ALPHA / 2


def follow_cues(data: Dataset, bmi: Block) -> TwoTargets | None:
    """Cross the side that was cued with the side that was reached. None without two targets."""
    session = data.session
    if not session or session.protocol["rule"]["side"] != "both" or is_yoked(data):
        return None
    trials = session.trials
    is_right = ~np.ma.getmaskarray(trials["reach_ns"])
    counted = (bmi.start_ns <= trials["start_ns"]) & (trials["start_ns"] < bmi.stop_ns)
    counted &= is_right | (trials["outcome"] == "wrong_target")
    is_right, cued_up = is_right[counted], trials["direction"][counted] == UP
    went_up = is_right == cued_up
    table = np.array([[np.sum(c & w) for w in (went_up, ~went_up)] for c in (cued_up, ~cued_up)])
    return TwoTargets(
        trials=len(is_right),
        right=int(is_right.sum()),
        chance=float(table.sum(axis=0) @ table.sum(axis=1) / max(len(is_right), 1)),
        p=float(above_zero(stats.fisher_exact(table, "greater").pvalue)),
    )
