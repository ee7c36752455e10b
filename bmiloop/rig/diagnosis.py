"""Judge what the doctor heard from a rig. Each bad finding says how to mend it."""

import re
from collections.abc import Iterable, Iterator, Sequence, Set
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Float64s
from bmiloop.clock import NS_PER_MS
from bmiloop.engine.counts import WindowCounts
from bmiloop.engine.reading import rate_hz
from bmiloop.engine.target import check_targets, is_eligible
from bmiloop.engine.watermarks import Watermarks
from bmiloop.errors import InputError
from bmiloop.messages import HAND, REWARD, Delivery, FromSource, Gap, Health, Level, Samples, Spikes
from bmiloop.protocol import Protocol
from bmiloop.protocol.warnings import NO_HAND, find_warnings
from bmiloop.rig.pulse_train import PulseTrain
from bmiloop.rig.source import Setup
from bmiloop.units import Unit, list_names, qualified
from bmiloop.wording import counted

LEAST_FREE_GB = 2
TEST_PULSE = f"{REWARD} pulse"  # the part that its finding is about
# How drivers word a gap that arose between the device and this computer.
_LOST_ON_THE_WAY = re.compile(r"\b(was|were) (lost|garbled)\b|^nothing came")


class Heard(NamedTuple):
    """All that one source had to say."""

    setup: Setup
    units: Sequence[Unit]
    messages: Sequence[FromSource]
    hardware: bool  # False for a recording or a simulation


def judge_disk(place: Path, free_gb: float, is_writable: bool) -> Health:
    """Whether a session can be recorded in this folder."""
    if not is_writable:
        return Health("disk", "fault", f"{place} cannot be written. Record in another folder.")
    if free_gb < LEAST_FREE_GB:
        return Health("disk", "alarm", f"Only {free_gb:.1f} GB are free in {place}. Make room.")
    return Health("disk", "ok", f"{free_gb:.0f} GB are free in {place}.")


def judge_source(heard: Heard) -> Iterator[Health]:
    """What a source says of itself, and then its loss, signals, units and late spikes."""
    name, messages = heard.setup.name, heard.messages
    yield from _latest_reports(messages)
    batches = [message for message in messages if isinstance(message, Spikes)]
    if not batches or batches[-1].watermark_ns <= batches[0].watermark_ns:
        yield Health(name, "fault", f"{heard.setup.address} sends no data. Check that it runs.")
        return
    yield from _judge_gaps(heard)
    if signals := sorted({message.signal for message in messages if isinstance(message, Samples)}):
        yield Health(f"{name} signals", "ok", f"It gives: {', '.join(signals)}.")
    if heard.setup.role == "spikes":
        yield _judge_units(name, heard.units, batches)
        yield _judge_lateness(name, batches)


def judge_protocol(
    protocol: Protocol, sources: Sequence[Heard], used: Set[str] = frozenset()
) -> Iterator[Health]:
    """Whether these sources have the protocol's target and hand, and whether it can pay.

    `used` has the electrodes that the subject has been conditioned on.
    """
    spiking = [heard for heard in sources if heard.setup.role == "spikes"]
    units = [unit for heard in spiking for unit in heard.units]
    if len(spiking) > 1:
        units = [
            Unit(qualified(setup.name, unit.name), qualified(setup.name, unit.electrode), unit.kind)
            for setup, its_units, *_ in spiking
            for unit in its_units
        ]
    try:
        check_targets(protocol.needed_units, units)
    except InputError as error:
        yield Health("target", "fault", str(error))
    if spiking and protocol.has_block("bmi"):
        rates_hz = [hz for heard in spiking for hz in _heard_rates_hz(heard)]
        yield from _judge_draw(protocol, list(zip(units, rates_hz, strict=True)), used)
    messages = (message for heard in sources for message in heard.messages)
    has_hand = any(isinstance(message, Samples) and message.signal == HAND for message in messages)
    if protocol.has_block("movement") and not has_hand:
        yield Health("hand", "alarm", NO_HAND)
    yield from (Health("protocol", "alarm", text) for text in find_warnings(protocol))


def judge_device(setup: Setup, reports: Sequence[Delivery | Health]) -> list[Health]:
    """What a device says of itself."""
    return _latest_reports(reports) or [Health(setup.name, "ok", f"{setup.address} answers.")]


def judge_pulse(train: PulseTrain) -> Health:
    """Whether the one pulse of this train was confirmed, and lasted as long as was asked."""
    times_ns = train.times_ns(1)
    if not {"sent", "acknowledged"} <= times_ns.keys():
        text = "The test pulse was not acknowledged. Check the device and its cable."
        return Health(TEST_PULSE, "alarm", text)
    after_ms = (times_ns["acknowledged"] - times_ns["sent"]) / NS_PER_MS
    text = f"The test pulse was acknowledged within {after_ms:.1f} ms"
    if "ended" in times_ns:
        text += f", and lasted {(times_ns['ended'] - times_ns['sent']) / NS_PER_MS:.0f} ms"
    if train.doubt():
        mend = "Close busy programs, check the network, and try it again."
        return Health(TEST_PULSE, "alarm", f"{text}, not {train.lengths_ms[0]}. {mend}")
    return Health(TEST_PULSE, "ok", f"{text}. Did the valve open?")


def judge_missing_device(setup: Setup, pulsed: bool) -> list[Health]:
    """Point out that an output has no device, if the protocol would use that output."""
    name = setup.name
    if name != REWARD and not setup.protocol.stimulation.on:
        return []
    level: Level = "alarm" if pulsed else "ok"
    return [Health(name, level, f"There is no {name} device: pulses are only logged.")]


def _latest_reports(messages: Iterable[FromSource | Delivery]) -> list[Health]:
    latest = {message.part: message for message in messages if isinstance(message, Health)}
    return [health for health in latest.values() if health.text]


def _judge_gaps(heard: Heard) -> Iterator[Health]:
    """Only data that were lost on the way get advice on the network.

    Other causes, such as artefacts or a restart, have their remedies in the source's own reports.
    """
    name, gaps = heard.setup.name, [each for each in heard.messages if isinstance(each, Gap)]
    reasons = [gap.reason for gap in gaps if not gap.electrode]
    lost: list[str] = []
    others: list[str] = []
    for reason in reasons:
        is_lost = heard.hardware and _LOST_ON_THE_WAY.search(reason)
        (lost if is_lost else others).append(reason)
    if not reasons:
        yield Health(f"{name} loss", "ok", "No loss was found.")
    if lost:
        mend = "Check the cable and the switch, and close busy programs."
        yield Health(f"{name} loss", "alarm", f"{_sum_up_gaps(lost)}. {mend}")
    if others:
        text = f"{_sum_up_gaps(others)}."
        if heard.setup.role == "spikes":
            text += " A window that has a gap earns nothing."
        yield Health(f"{name} gaps", "alarm", text)
    if reason_on := {gap.electrode: gap.reason for gap in gaps if gap.electrode}:
        names, reason = list_names(reason_on, most=8), [*reason_on.values()][-1]
        text = f"There were gaps on {names}; last, {reason}. Choose no target there."
        yield Health(f"{name} electrodes", "alarm", text)


def _sum_up_gaps(reasons: list[str]) -> str:
    """Their number and each cause. Of reasons that differ only in a figure, the last is given."""
    causes = {re.sub(r"\d[\d,.]*", "", reason): reason for reason in reasons}
    return f"{counted(len(reasons), 'gap')}: {'; '.join(causes.values())}"


def _judge_draw(
    protocol: Protocol, units: list[tuple[Unit, float]], used: Set[str]
) -> Iterator[Health]:
    """A few seconds say little about rates, so only a lack of electrodes is sure to be a fault."""
    plans = (protocol.during(block) for block in protocol.blocks if block.kind == "bmi")
    if not (needed := max(len(plan.members) - len(plan.named_units) for plan in plans)):
        return
    taken = used | {unit.electrode for unit, _ in units if unit.name in protocol.needed_units}
    left = {unit.electrode for unit, _ in units if unit.kind == "sorted"} - taken
    ready = {unit.electrode for unit, hz in units if is_eligible(unit, hz, taken, protocol.draw)}
    text = f"The draw needs {needed} of the {len(left)} unused electrodes that have a sorted unit."
    if units and not any(unit.kind == "sorted" for unit, _ in units):
        mend = f"Sort some, or name the target, as in --set target={units[0][0].name}."
        yield Health("draw", "fault", f"Only a sorted unit is drawn, and there is none. {mend}")
        return
    if len(left) < needed:
        mend = "Sort more units, name the target, or keep the last one (keep_target = true)."
        yield Health("draw", "fault", f"{text} {mend} bmiloop subjects can release electrodes.")
        return
    draw = protocol.draw
    text += f" {counted(len(ready), 'has', 'have')} one at {draw.min_hz:g} to {draw.max_hz:g} Hz."
    if len(ready) < needed:
        yield Health("draw", "alarm", f"{text} Widen draw.min_hz and draw.max_hz.")
    else:
        yield Health("draw", "ok", text)


def _heard_rates_hz(heard: Heard) -> list[float]:
    batches = [message for message in heard.messages if isinstance(message, Spikes)]
    return list(_rates_hz(batches, len(heard.units)) if batches else np.zeros(len(heard.units)))


def _judge_units(name: str, units: Sequence[Unit], batches: list[Spikes]) -> Health:
    """The sorted units' rates. Voltage with no templates has only unsorted ones, so then theirs."""
    kinds = np.array([unit.kind for unit in units], str)
    kind = "unsorted" if "unsorted" in kinds and "sorted" not in kinds else "sorted"
    rates_hz = _rates_hz(batches, len(units))[kinds == kind]
    if not rates_hz.any():
        spikes = counted(sum(len(batch.unit) for batch in batches), "spike")
        mend = "Check the headstage and the thresholds, and sort some units."
        return Health(f"{name} units", "alarm", f"No {kind} unit fired ({spikes}). {mend}")
    low, median, high = np.percentile(rates_hz, (0, 50, 100))
    rates = f"fire at {low:.1f} to {high:.1f} Hz, with a median of {median:.1f} Hz"
    if len(rates_hz) == 1:
        rates = f"fires at {median:.1f} Hz"
    text = f"{counted(len(rates_hz), f'{kind} unit')} of {len(units)} {rates}."
    if kind == "unsorted":
        text += " None is sorted, so a target may be several neurons."
    return Health(f"{name} units", "ok", text)


def _rates_hz(batches: list[Spikes], n_units: int) -> Float64s:
    """Each unit's rate as the engine counts it, in one window from first watermark to last."""
    stop_ns = batches[-1].watermark_ns
    window_ms = max((stop_ns - batches[0].watermark_ns) // NS_PER_MS, 1)
    window = WindowCounts(window_ms * NS_PER_MS, step_ns=1)
    window.start(stop_ns - window_ms * NS_PER_MS)
    for batch in batches:
        window.add(batch.time_ns, batch.unit)
    ((_, counts),) = window.until(stop_ns, n_units)
    return np.array([rate_hz(count, window_ms) for count in counts.tolist()])


def _judge_lateness(name: str, batches: list[Spikes]) -> Health:
    """Find the spikes that came after the engine's clock would have passed them.

    A session counts such a spike as late only if a tick was decided meanwhile. That is luck, and
    a few seconds hold few ticks, so here every one counts.
    """
    clock, behind_ns = Watermarks(), []
    for batch in batches:
        if clock.has_started:
            behind_ns.append(clock.now_ns - batch.time_ns)
        clock.take(name, batch.watermark_ns)
    late_ns = np.concatenate(behind_ns)
    if not (late_ns > 0).any():
        return Health(f"{name} lateness", "ok", "No spike came after its guard.")
    return Health(
        f"{name} lateness",
        "alarm",
        f"{(late_ns > 0).sum()} of {len(late_ns)} spikes came after their guard, by up to "
        f"{late_ns.max() / NS_PER_MS:.1f} ms. If the source has the option guard_ms, raise it by "
        "that much.",
    )
