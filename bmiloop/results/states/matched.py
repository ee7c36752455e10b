"""Which state the BMI block is closer to, by a test that drift cannot pass.

With B, O and M for the activity in BMI, observation and movement,

    |B - M|² - |B - O|² = ((B - M) + (B - O)) · (O - M).

Each of the three differences is taken across its own change of block, over the same lag. So neither
state is nearer in time, a steady drift cancels in the sum, and noise adds nothing to the product on
average. Placebo changes, within blocks, show how large a product drift and noise can make.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.counts import rates_around
from bmiloop.analysis.resampling import above_zero
from bmiloop.analysis.smoothed import correlations, smoothed_moments
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_S
from bmiloop.results.dataset import Dataset
from bmiloop.results.lost import seem_lost
from bmiloop.results.numbers import Detail
from bmiloop.results.states.claims import MEASURES, Closeness, corrected_p
from bmiloop.results.states.segments import population
from bmiloop.results.states.windows import PIECE_NS, Layout, Pair, Window, lay_out


@dataclass(frozen=True)
class MatchedComparison:
    """The BMI block against observation and against movement, at matched distances in time."""

    window_s: float
    lag_s: float
    n_placebos: int
    tests: dict[str, Closeness]  # by measure
    layout: Detail[Layout]
    # By measure, each window's place on the line from movement (0) to observation (1).
    positions: Detail[dict[str, dict[Window, float]]]
    start_ns: Detail[int]  # of the recording


def compare_at_matched_times(data: Dataset) -> MatchedComparison:
    """Test rates, correlations and subspace across the three changes of block."""
    trains = population(data)
    layout = lay_out(data)
    trains = _silence_lost(trains, data, layout)
    windows = dict.fromkeys(window for pair in layout.changes + layout.placebos for window in pair)
    measured = {window: _measure(trains, window.pieces_ns(data)) for window in windows}
    if not any(each["correlations"].any() for each in measured.values()):
        raise NotEnoughData("no two units fire in the same part of a block.")
    tests, positions = {}, {}
    for measure in MEASURES:
        vectors = _standardize({window: measured[window][measure] for window in windows}, layout)
        tests[measure], positions[measure] = _test(vectors, layout), _place(vectors, layout)
    return MatchedComparison(
        window_s=layout.length_ns / NS_PER_S,
        lag_s=layout.lag_ns / NS_PER_S,
        n_placebos=len(layout.placebos),
        tests=tests,
        layout=layout,
        positions=positions,
        start_ns=data.start_ns,
    )


def _silence_lost(trains: Sequence[Int64s], data: Dataset, layout: Layout) -> list[Int64s]:
    """Leave no spikes to a unit that fires in only one of the first and the last window.

    Those are of one state, so the unit was lost or gained. At a change of block, that could pass.
    """
    windows = sorted((w for pair in layout.changes for w in pair), key=lambda w: w.start_ns)
    first_hz, last_hz = (
        rates_around(trains, window.pieces_ns(data), 0, PIECE_NS).mean(axis=0, keepdims=True)
        for window in (windows[0], windows[-1])
    )
    is_lost = seem_lost(first_hz, last_hz, layout.length_ns / NS_PER_S)
    return [train[:0] if lost else train for train, lost in zip(trains, is_lost, strict=True)]


def _measure(trains: Sequence[Int64s], pieces_ns: list[int]) -> dict[str, Float64s]:
    """Describe the activity in one window by a vector for each measure."""
    seconds_ns = np.add.outer(pieces_ns, np.arange(0, PIECE_NS, NS_PER_S)).ravel()
    rates_hz = rates_around(trains, seconds_ns, 0, NS_PER_S)
    covariance = np.cov(rates_hz, rowvar=False)
    return {
        # The root makes counting noise the same at every rate.
        "rates": np.sqrt(rates_hz.mean(axis=0)),
        "correlations": correlations(smoothed_moments(trains, pieces_ns, PIECE_NS))[0],
        # This is a sum over the principal axes, each weighted by its share of the variance.
        "subspace": covariance[np.triu_indices(len(trains))] / (covariance.trace() or 1),
    }


def _standardize(vectors: Mapping[Window, Float64s], layout: Layout) -> dict[Window, Float64s]:
    """Divide each unit or pair by its usual step, so that an unstable one cannot drown the rest."""
    steps = [vectors[second] - vectors[first] for first, second in layout.changes + layout.placebos]
    scales = np.sqrt(np.mean(np.square(steps), axis=0))
    scales[scales < 1e-12] = np.inf
    return {window: vector / scales for window, vector in vectors.items()}


def _step(vectors: Mapping[Window, Float64s], change: Pair, towards: str) -> Float64s:
    """The difference across a change of block, pointing towards this kind of block."""
    step = vectors[change.second] - vectors[change.first]
    return step if change.second.block.kind == towards else -step


def _test(vectors: Mapping[Window, Float64s], layout: Layout) -> Closeness:
    """Set the product against those with a placebo in place of either factor. It must pass both.

    One is not enough, because a single abrupt change, as when a unit is lost, would pass it.
    """
    axis = _step(vectors, layout.observation_movement, "observation")
    bmi_changes = layout.bmi_observation, layout.bmi_movement
    offset = np.sum([_step(vectors, change, "bmi") for change in bmi_changes], axis=0)
    product = float(axis @ offset)

    def one_sided_p(kept: Float64s, placebos: list[Pair], n_steps: int) -> float:
        products = [(vectors[second] - vectors[first]) @ kept for first, second in placebos]
        error = np.sqrt(n_steps * np.mean(np.square(products)))
        # Placebos overlap by half, so two of them are worth one degree of freedom.
        return float(stats.t.sf(abs(product) / error, len(placebos) / 2)) if error else 0.5

    p = max(
        one_sided_p(axis, layout.placebos_clear_of(layout.observation_movement), n_steps=2),
        one_sided_p(offset, layout.placebos_clear_of(*bmi_changes), n_steps=1),
    )
    return Closeness(float(np.sign(product) * stats.norm.isf(above_zero(p))), corrected_p(p))


def _place(vectors: Mapping[Window, Float64s], layout: Layout) -> dict[Window, float]:
    """Project each window on the line between the two windows of observation and movement."""
    origin = vectors[layout.observation_movement.of_kind("movement")]
    axis = _step(vectors, layout.observation_movement, "observation")
    return {
        window: float((vector - origin) @ axis / (axis @ axis or 1))
        for window, vector in vectors.items()
    }
