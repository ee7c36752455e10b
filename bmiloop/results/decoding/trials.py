"""Modulation by the trial, and the shapes of phasic tuning curves: the paper's Figure 1."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.counts import count_between
from bmiloop.analysis.decoding import shapes
from bmiloop.analysis.decoding.modulation import Modulation, modulation, phase_rates
from bmiloop.analysis.exposure import is_whole
from bmiloop.arrays import Float64s, Int64s
from bmiloop.results.dataset import Dataset
from bmiloop.results.decoding import repeatability
from bmiloop.results.decoding.features import Scope, window_ns
from bmiloop.results.numbers import Detail, plain
from bmiloop.results.options import ALPHA, Options
from bmiloop.results.parts import Skipped
from bmiloop.results.significance import bonferroni_p

FEWEST_TRIALS = 6  # with five, even the most extreme of all swaps has p = 0.06
_PARTS_OF_A_TRIAL = 4
_MOST_WINDOWS = 100_000  # a very short --bin-ms is widened to keep within this

Span = tuple[int, int]


@dataclass(frozen=True)
class ShapeClasses:
    """The shapes of some units' phasic tuning curves, and whether they fall into classes."""

    classes: dict[str, int]  # how many units are of each
    silhouette: float  # near 0 if the classes only divide a continuum; NaN if there is one class
    explained_variance: Float64s  # the share of each principal component
    components: Detail[Float64s]  # (component, phase)
    fitted: Detail[shapes.Shapes]


@dataclass(frozen=True)
class TrialTuning:
    """Which units fire differently in trials than between them, and the shapes of their rates."""

    scope: Scope
    n_trials: int
    n_compared: int  # trials that were compared with the interval after them
    modulation: Modulation | None  # None if too little was recorded between trials
    p: float  # of all units together, corrected for the number of scopes; NaN if not tested
    classed_units: list[str]  # those that fire more in trials, or all if that cannot be told
    shapes: ShapeClasses | Skipped

    @property
    def modulated(self) -> bool | None:
        """Whether the units' rates follow the trials. None if that cannot be told."""
        return None if np.isnan(self.p) else self.p < ALPHA

    @property
    def class_of(self) -> dict[str, str]:
        """The class of each unit that was classed."""
        classes = [] if isinstance(self.shapes, Skipped) else self.shapes.fitted.classes
        return dict(zip(self.classed_units, classes, strict=True))

    def entry(self) -> dict[str, object]:
        """Give what results.json has for this scope under `trials`."""
        entry: dict[str, object] = {"n_trials": self.n_trials, "p": self.p}
        if self.modulation is not None:
            entry["units"] = self.scope.units
            entry |= {"sign": self.modulation.sign, "paper_sign": self.modulation.paper_sign}
        if not isinstance(self.shapes, Skipped):
            fitted = self.shapes.fitted
            entry["shapes"] = fitted._replace(curves=fitted.curves.round(4))  # for a smaller file
            entry["classed_units"] = self.classed_units
            entry |= plain(self.shapes)
        return entry


def tune_to_trials(data: Dataset, scope: Scope, n_scopes: int, options: Options) -> TrialTuning:
    """Compare each unit's rate in trials and between them, and class those that fire more."""
    trains = [data.trains[name] for name in scope.units]
    trials, intervals = _find_trials(data, scope, window_ns(options))
    if not data.trials:
        raise data.lacks_trials("there are no trials.")
    if len(trials) < FEWEST_TRIALS:
        raise NotEnoughData(f"{FEWEST_TRIALS} whole trials are needed, not {len(trials)}.")
    if not trains:
        raise NotEnoughData("there is no unit to analyse.")
    trial_hz = phase_rates(trains, trials, window_ns(options))
    between_hz = phase_rates(trains, list(intervals.values()), window_ns(options))
    p = np.nan
    # Some rigs keep no spikes between trials, which would make every unit look modulated.
    if np.sum(between_hz.any(axis=(1, 2))) < max(FEWEST_TRIALS, len(intervals) / 10):
        found = None
        chosen = np.ones(len(trains), bool)
    else:
        rng = np.random.default_rng(options.seed)
        n_swaps = max(options.resamples // 2, 20)
        found = modulation(trial_hz[list(intervals)], between_hz, n_swaps, rng)
        chosen = found.sign > 0  # the shapes only describe, so the band is enough for them
        pairs = [(trials[trial], interval) for trial, interval in intervals.items()]
        if repeats := _measure_repeatability(trains, sorted(pairs), n_scopes, options):
            p = bonferroni_p(repeats.p, n_scopes)
            # A sparse unit that is silent in every short interval leaves the band by luck.
            found = found._replace(sign=found.sign * (repeats.unit_p < ALPHA))
    classes: ShapeClasses | Skipped
    if chosen.any():
        classes = count_classes(shapes.fit_shapes(trial_hz[:, :, chosen]))
    else:
        classes = Skipped("no unit fires more in trials, so there are no shapes to class.")
    classed_units = np.array(scope.units)[chosen].tolist()
    return TrialTuning(scope, len(trials), len(intervals), found, p, classed_units, classes)


def count_classes(fitted: shapes.Shapes) -> ShapeClasses:
    """Count the units of each class, and measure how distinct the classes are."""
    components, explained = shapes.principal_components(fitted.curves)
    counts = {kind: fitted.classes.count(kind) for kind in shapes.CLASSES}
    return ShapeClasses(counts, shapes.silhouette(fitted), explained, components, fitted)


def _measure_repeatability(
    trains: list[Int64s], pairs: list[tuple[Span, Span]], n_scopes: int, options: Options
) -> repeatability.Repeatability | None:
    """Take the parts of a trial, and the interval after it, as bins. None with too few windows."""
    total_ns = sum(interval[1] - trial[0] for trial, interval in pairs)
    width_ns = max(window_ns(options), total_ns // _MOST_WINDOWS)
    starts, parts = [], []
    for (start_ns, stop_ns), (_, next_ns) in pairs:
        starts.append(np.arange(start_ns, next_ns - width_ns + 1, width_ns))
        phase = (starts[-1] + width_ns // 2 - start_ns) / (stop_ns - start_ns)
        parts.append((np.minimum(phase, 1) * _PARTS_OF_A_TRIAL).astype(np.int64))
    starts_ns, labels = np.concatenate(starts), np.concatenate(parts)
    is_short = len(labels) < repeatability.N_STRETCHES
    if is_short or repeatability.fast_share([labels]) < repeatability.LEAST_FAST_SHARE:
        return None
    counts = count_between(trains, starts_ns, starts_ns + width_ns)
    n_shifts = repeatability.count_shifts(options, n_scopes)
    rng = np.random.default_rng(options.seed)
    return repeatability.measure_repeatability(counts, labels, n_shifts, rng)


def _find_trials(data: Dataset, scope: Scope, bin_ns: int) -> tuple[list[Span], dict[int, Span]]:
    """List the wholly recorded trials, and by their index the usable intervals after them."""

    def usable(start_ns: int, stop_ns: int) -> bool:
        return stop_ns - start_ns >= bin_ns and bool(is_whole(start_ns, stop_ns, data.missing))

    trials: list[Span] = []
    intervals = {}
    everything = [trial.span_ns for trial in data.trials]
    no_next = data.start_ns, data.start_ns  # gives the last trial an interval that is not usable
    for (start_ns, stop_ns), (next_ns, _) in pairwise([*everything, no_next]):
        ends_ns = [b for a, b in scope.spans if a <= start_ns and stop_ns <= b]
        if ends_ns and usable(start_ns, stop_ns):
            if usable(stop_ns, next_ns) and (scope.name == "trials" or next_ns <= max(ends_ns)):
                intervals[len(trials)] = stop_ns, next_ns
            trials.append((start_ns, stop_ns))
    return trials, intervals
