"""What there is to decode, when, and from which units."""

from typing import NamedTuple

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.decoding.kinematics import SMOOTHING_NS
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MS
from bmiloop.errors import InputError
from bmiloop.messages import HAND
from bmiloop.results.dataset import Dataset
from bmiloop.results.options import Options

_WINDOW_MS = 250
# The paper's wider smoothing would flatten a reach.
_REACH_SMOOTHING_NS = 10 * NS_PER_MS, 50 * NS_PER_MS
_HAND_FEATURES = "hand_x_mm", "hand_y_mm", "hand_z_mm"


class Scope(NamedTuple):
    """The stretches of time, and the units, that one decoding uses."""

    name: str  # a key in the results
    words: str  # for titles and sentences, as in "in the BMI block"
    spans: list[tuple[int, int]]
    units: list[str]


class Feature(NamedTuple):
    """A measure of behaviour to decode, as it was sampled."""

    name: str
    scope: Scope
    time_ns: Int64s
    values: Float64s
    smoothing_ns: tuple[int, int]


def window_ns(options: Options) -> int:
    """Give the length of the windows in which spikes are counted."""
    return round((options.bin_ms or _WINDOW_MS) * NS_PER_MS)


def find_scopes(data: Dataset, options: Options) -> list[Scope]:
    """The stretches that the options name, or else the movement blocks and the BMI block."""
    if options.during or options.epochs or options.behavior or not data.session:
        return [_chosen_scope(data, options)]
    scopes = (
        Scope("movement", "in movement blocks", _block_spans(data, "movement"), list(data.trains)),
        Scope("bmi", "in the BMI block", _block_spans(data, "bmi"), data.others),
    )
    return [scope for scope in scopes if scope.spans]


def find_features(data: Dataset, options: Options, scopes: list[Scope]) -> list[Feature]:
    """List the columns of --behavior, or else a bmiloop session's hand and cursor."""
    if options.behavior:
        time_ns, columns = data.behavior(options)
        return [
            Feature(n, scopes[0], time_ns, values, SMOOTHING_NS) for n, values in columns.items()
        ]
    if not data.session:
        raise NotEnoughData("there is no behaviour. Give --behavior CSV and --feature COLUMN.")
    chosen = bool(options.during or options.epochs)
    found = []
    for scope in scopes:
        if (chosen or scope.name == "movement") and HAND in data.session.signals:
            time_ns, hand = data.session.signals[HAND]
            for name, axis in zip(_HAND_FEATURES, hand.T.astype(float), strict=False):
                found.append(Feature(name, scope, time_ns, axis, _REACH_SMOOTHING_NS))
        if chosen or scope.name == "bmi":
            # The target drives the cursor, so decoding it from the target would show nothing.
            others = scope._replace(units=data.others)
            ticks = data.session.ticks
            found.append(
                Feature("cursor", others, ticks["time_ns"], ticks["cursor"], _REACH_SMOOTHING_NS)
            )
    names = [feature.name for feature in found]
    if unknown := [name for name in options.features if name not in names]:
        raise InputError(
            f"--feature: {data.path} has no {unknown[0]} to decode. "
            f"Choose from: {', '.join(names) or 'nothing'}; or give --behavior."
        )
    if not found:
        raise NotEnoughData("the session has no BMI block, and no hand in a movement block.")
    return [feature for feature in found if feature.name in (options.features or names)]


def _block_spans(data: Dataset, kind: str) -> list[tuple[int, int]]:
    return [block.span_ns for block in data.blocks if block.kind == kind]


def _chosen_scope(data: Dataset, options: Options) -> Scope:
    epochs = data.epochs(options)
    units = list(data.trains)
    if not options.during:
        epochs = epochs if options.epochs else []  # a file's own epochs count only by name
        spans = [epoch.span_ns for epoch in epochs]
        words = "in all epochs" if epochs else "in the whole recording"
        return Scope("all", words, spans or [(data.start_ns, data.stop_ns)], units)
    named: dict[str, list[tuple[int, int]]] = {}
    for block in epochs or data.blocks:
        for name in filter(None, {block.label, block.kind}):
            named.setdefault(name, []).append(block.span_ns)
    if data.trials:
        named.setdefault("trials", [trial.span_ns for trial in data.trials])
    if options.during not in named:
        advice = f"Choose from: {', '.join(sorted(named))}" if named else "Give --epochs"
        raise InputError(f"--during: {data.path} has no epoch {options.during}. {advice}.")
    return Scope(options.during, f"during {options.during}", named[options.during], units)
