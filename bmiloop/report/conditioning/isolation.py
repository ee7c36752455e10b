"""Whether the target stayed the same neuron, in words, a figure and a table."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.clock import NS_PER_MIN, NS_PER_MS
from bmiloop.detection.shapes import AMPLITUDE_LIMIT, LEAST_SPIKES, REST_NS, SHAPE_LIMIT
from bmiloop.engine.candidates import REFRACTORY_NS
from bmiloop.report.page import Report, format_p
from bmiloop.report.style import BLOCK_COLOURS, GREY, INK, PURPLE
from bmiloop.results.conditioning.isolation import Isolation, Stretch, UnitIsolation
from bmiloop.results.conditioning.refractory import NEARBY_NS
from bmiloop.units import list_names

CAUTION = "Caution: its isolation changed."

_MOST_UNITS_DRAWN, _MOST_BLOCKS_DRAWN, _MOST_NAMED = 8, 5, 4
_SHORT = f"intervals under {REFRACTORY_NS / NS_PER_MS:g} ms"
_NOT_BY_WAVEFORM = "no_waveforms", "few_waveforms", "violations"
_OPENINGS = {
    True: "There is no sign that a change in its rate is a change in isolation.",
    False: "A change in its rate could be a change in isolation, and not in firing.",
    None: "We cannot tell whether its isolation held.",
}
_COLUMNS = {
    "unit": "Unit",
    "block": "Block",
    "waveforms": "Waveforms",
    "amplitude_uv": "Amplitude (µV)",
    "amplitude_change_percent": "Its change (%)",
    "shape_change": "Change of shape",
    "drift": "Drift",
    "intervals": "Intervals",
    "too_short_percent": "Too short (%)",
    "by_chance_percent": "By chance (%)",
}


def describe_isolation(found: Isolation, held: bool | None) -> list[str]:
    """Put the claim `isolation_held` into words, with the units that decide it."""
    deciding = [unit for unit in found.units if unit.late and unit.held is held]
    if not deciding:
        return []
    facts = list(dict.fromkeys(map(_describe_unit, deciding)))
    if len(facts) > _MOST_NAMED:
        facts[_MOST_NAMED:] = ["The table has its other units."]
    if any(unit.reason not in _NOT_BY_WAVEFORM for unit in deciding):
        facts.append(f"The limits are {AMPLITUDE_LIMIT:.0%} and, for shape, {SHAPE_LIMIT}.")
    lines = [" ".join([_OPENINGS[held], *facts])]
    elsewhere = {b.block for u in found.units if u.in_target for b in u.blocks if b.drift}
    if elsewhere and held is not False:
        lines.append(f"But its waveform differed in {list_names(elsewhere, _MOST_NAMED)}.")
    return lines


def _describe_unit(unit: UnitIsolation) -> str:
    before, late = unit.baseline, unit.late
    assert late is not None
    if unit.reason == "no_waveforms":
        return "No waveforms were kept, and intervals alone cannot show that."
    if unit.reason == "violations":
        return (
            f"In {unit.unit}, {_SHORT} rose from {_shares(before)} in {before.block} to "
            f"{_shares(late)} in {late.block} ({format_p(unit.violations_p)})."
        )
    if unit.reason == "few_waveforms":
        return (
            f"{unit.unit} has too few clear waveforms: {before.waveforms:,} in {before.block}, and "
            f"{late.waveforms:,} in {late.block}."
        )
    text = (
        f"From {before.block} to {late.block}, the amplitude of {unit.unit} went from "
        f"{before.amplitude_uv:.0f} to {late.amplitude_uv:.0f} µV ({late.amplitude_change:+z.1%}), "
        f"and its shape changed by {late.shape_change:.2f}."
    )
    if unit.reason == "not_single":
        text += " But it is unsorted or has too many short intervals, so it may be several neurons."
    return text


def _shares(stretch: Stretch) -> str:
    assert stretch.violations is not None
    return "{:.1%} (chance gives {:.1%})".format(*stretch.violations.shares)


def show_isolation(report: Report, found: Isolation) -> None:
    """Draw each unit that has waveforms, and list the measures of all."""
    if drawn := [unit for unit in found.units if unit.sample_rate_hz][:_MOST_UNITS_DRAWN]:
        report.figure(
            "isolation",
            _draw(found, drawn),
            "A row for each unit. Left: the mean waveform and its standard deviation in each "
            "block, on the largest channel, with the baseline's dashed. Middle: the amplitude "
            f"from trough to peak; the dashed lines are {AMPLITUDE_LIMIT:.0%} from the baseline's. "
            f"Right: the share of {_SHORT} in each block, and dotted, what chance gives.",
        )
        report.say(
            f"Only spikes that follow a rest of {REST_NS / NS_PER_MS:g} ms are compared, since "
            f"those in a burst are smaller, and a mean needs {LEAST_SPIKES}. A change of shape "
            "is 0 for the same shape at any size, and 1 for shapes with nothing in common."
        )
    if lacking := [unit.unit for unit in found.units if not unit.sample_rate_hz]:
        report.say(f"No waveforms were kept of {list_names(lacking)}, so only intervals are given.")
    if others := [unit.unit for unit in found.units if not unit.in_target]:
        report.say(
            f"At another time the target had {list_names(others)}, which this verdict does not "
            "rest on. To judge such a unit, name it with --target."
        )
    if any(unit.baseline.violations is None for unit in found.units):
        report.say("Spikes that were binned, or timed more coarsely than 1 ms, show no intervals.")
    report.say(
        f"One neuron hardly gives {_SHORT}. Chance is what a train with no refractory period "
        f"would give, at the unit's rate in the {NEARBY_NS / NS_PER_MS:g} ms after its spikes. "
        "A detector's dead time hides some of them."
    )
    report.table("isolation", _COLUMNS, (row for unit in found.units for row in _rows(unit)))


def _rows(unit: UnitIsolation) -> Iterator[list[object]]:
    for each in filter(None, [*unit.blocks, unit.late]):
        change, violations = each.amplitude_change, each.violations
        yield [
            unit.unit,
            each.block,
            each.waveforms,
            each.amplitude_uv,
            None if change is None else round(100 * change, 1),
            None if each.shape_change is None else round(each.shape_change, 2),
            each.drift,
            violations.intervals if violations else None,
            *(100 * np.array(violations.shares) if violations else (None, None)),
        ]


def _draw(found: Isolation, units: list[UnitIsolation]) -> Figure:
    figure = Figure((9, 0.6 + 2.3 * len(units)))
    rows = figure.subplots(len(units), 3, squeeze=False, width_ratios=[2, 1.1, 1])
    colours = [BLOCK_COLOURS.get(block.kind, GREY) for block in found.blocks]
    spans_min = (np.array([block.span_ns for block in found.blocks]) - found.start_ns) / NS_PER_MIN
    for (shapes, amplitudes, intervals), unit in zip(rows, units, strict=True):
        _draw_waveforms(shapes, unit, colours)

        minutes = (unit.course.time_ns - found.start_ns) / NS_PER_MIN
        in_block = np.searchsorted(spans_min[1:, 0], minutes)
        amplitudes.scatter(minutes, unit.course.amplitude_uv, 8, [colours[n] for n in in_block])
        if baseline_uv := unit.baseline.amplitude_uv:
            for share in (1 - AMPLITUDE_LIMIT, 1 + AMPLITUDE_LIMIT):
                amplitudes.axhline(share * baseline_uv, color=INK, linestyle="--", linewidth=0.8)
        amplitudes.set(ylabel="Amplitude (µV)", ylim=(0, 1.1 * amplitudes.get_ylim()[1]))

        shares = [b.violations.shares if b.violations else (np.nan, np.nan) for b in unit.blocks]
        too_short, by_chance = 100 * np.array(shares).T
        intervals.hlines(by_chance, *spans_min.T, INK, linestyle=":", linewidth=1)
        intervals.hlines(too_short, *spans_min.T, colours, linewidth=3, clip_on=False, zorder=3)
        top = 1.1 * np.nanmax([*too_short, *by_chance, 1])
        intervals.set(ylabel="Intervals too short (%)", ylim=(0, top))
        for axes in (amplitudes, intervals):
            axes.set(xlabel="Time (min)", xlim=(0, spans_min.max()))
    return figure


def _draw_waveforms(axes: Axes, unit: UnitIsolation, colours: list[str]) -> None:
    """The blocks stand side by side. Of many, some are drawn that are spread over the session."""
    blocks = [(b.block[:11], b, c) for b, c in zip(unit.blocks, colours, strict=True) if b.mean]
    if len(blocks) > _MOST_BLOCKS_DRAWN:
        places = np.linspace(0, len(blocks) - 1, _MOST_BLOCKS_DRAWN).round().astype(int)
        blocks = [blocks[place] for place in places]
    if unit.late and unit.late.mean:
        blocks.append(("late in\nconditioning", unit.late, PURPLE))
        blocks.sort(key=lambda each: each[1].span_ns)
    baseline = unit.baseline.mean
    length = ""
    for place, (_, stretch, colour) in enumerate(blocks):
        assert stretch.mean is not None and stretch.sd_uv is not None and unit.sample_rate_hz
        channel = np.ptp((baseline or stretch.mean).uv, axis=-1).argmax()
        mean_uv, sd_uv = stretch.mean.uv[channel], stretch.sd_uv[channel]
        x = place + np.linspace(-0.45, 0.45, len(mean_uv))
        axes.fill_between(x, mean_uv - sd_uv, mean_uv + sd_uv, color=colour, alpha=0.3, linewidth=0)
        axes.plot(x, mean_uv, color=colour)
        if baseline:
            axes.plot(x, baseline.uv[channel], color=INK, linestyle="--", linewidth=0.7)
        length = f", {1000 * len(mean_uv) / unit.sample_rate_hz:.1f} ms each"
    axes.set_xticks(range(len(blocks)), [label for label, _, _ in blocks], size=7)
    role = "" if unit.in_target else " (another target)"
    axes.set(title=f"{unit.unit[:30]}{role}{length}", ylabel="Voltage (µV)")
