"""The check before the animal is in the chair. Each bad finding says how to mend it."""

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import pairwise
from pathlib import Path
from time import monotonic, monotonic_ns, sleep

import numpy as np

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.engine.target import check_targets
from bmiloop.errors import BmiloopError, InputError
from bmiloop.messages import (
    HAND,
    Delivery,
    End,
    FromSource,
    Gap,
    Health,
    Level,
    Relay,
    Samples,
    Spikes,
)
from bmiloop.protocol import Protocol
from bmiloop.rig.addresses import open_device, open_source
from bmiloop.rig.device import Device, NoDevice
from bmiloop.rig.source import Source, setup_for
from bmiloop.rig.wiring import REWARD, Wiring
from bmiloop.units import Unit

_LEAST_FREE_GB = 2
_PULSE_AT_S = 0.7  # after the device has had time to find its output


class _Listener:
    """One source, and what came from it."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.heard: list[FromSource] = []
        self._offset_ns: int | None = None
        self._watermark_ns = 0

    def read(self) -> list[FromSource]:
        ended = self.heard and isinstance(self.heard[-1], End)
        paced = not self.source.hardware and self._offset_ns is not None
        if ended or (paced and monotonic_ns() < self._watermark_ns + (self._offset_ns or 0)):
            return []
        messages = self.source.read()
        for spikes in (message for message in messages if isinstance(message, Spikes)):
            self._watermark_ns = spikes.watermark_ns
            self._offset_ns = self._offset_ns or monotonic_ns() - spikes.watermark_ns
        self.heard += messages
        return messages


def examine(
    wiring: Wiring, protocol: Protocol, folder: Path, listen_s: float, pulse: bool
) -> list[Health]:
    """Open the rig as a session would, in this process. Raise InputError on a bad address."""
    findings = [_check_disk(folder)]
    try:
        with ExitStack() as stack:
            devices = {
                name: stack.enter_context(closing(open_device(setup_for(wiring, name, protocol))))
                for name in wiring.outputs
            }
            listeners = {
                name: _Listener(
                    stack.enter_context(closing(open_source(setup_for(wiring, name, protocol))))
                )
                for name in wiring.sources
            }
            pulse_ms = protocol.reward.pulse_ms if pulse else 0
            reports = _listen(wiring, listeners, devices, listen_s, pulse_ms)
    except InputError:
        raise
    except BmiloopError as error:
        return [*findings, Health("rig", "fault", str(error))]
    for listener in listeners.values():
        findings += _judge_source(listener)
    if listeners:
        findings += _judge_target(protocol, listeners)
    for name, device in devices.items():
        findings += _judge_device(device, reports[name], pulse and name == REWARD)
    return findings


def _listen(
    wiring: Wiring,
    listeners: dict[str, _Listener],
    devices: dict[str, Device],
    listen_s: float,
    pulse_ms: int,
) -> dict[str, list[Delivery | Health]]:
    def relay(source: str, messages: list[FromSource]) -> None:
        for name, device in devices.items():
            for message in messages if wiring.outputs[name].link == source else ():
                if isinstance(message, Relay):
                    device.hear(message.note)

    reports: dict[str, list[Delivery | Health]] = {name: [] for name in devices}
    for name, listener in listeners.items():
        relay(name, listener.source.greeting)
    began, listen_s = monotonic(), listen_s + pulse_ms / 1000
    while monotonic() - began < listen_s:
        for name, listener in listeners.items():
            relay(name, listener.read())
        for name, device in devices.items():
            reports[name] += device.poll()
        if pulse_ms and monotonic() - began > _PULSE_AT_S:
            devices[REWARD].pulse(1, pulse_ms)
            pulse_ms = 0
        if not any(listener.source.hardware for listener in listeners.values()):
            sleep(0.001)
    return reports


def _check_disk(folder: Path) -> Health:
    place = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    free_gb = shutil.disk_usage(place).free / 1e9
    if not os.access(place, os.W_OK):
        return Health("disk", "fault", f"{place} cannot be written. Record in another folder.")
    if free_gb < _LEAST_FREE_GB:
        return Health("disk", "alarm", f"Only {free_gb:.1f} GB are free in {place}. Make room.")
    return Health("disk", "ok", f"{free_gb:.0f} GB are free in {place}.")


def _last_words(messages: list[FromSource] | list[Delivery | Health]) -> list[Health]:
    latest = {message.part: message for message in messages if isinstance(message, Health)}
    return [health for health in latest.values() if health.text]


def _judge_source(listener: _Listener) -> Iterator[Health]:
    source, heard = listener.source, listener.heard
    name = source.setup.name
    yield from _last_words([*source.greeting, *heard])
    batches = [message for message in heard if isinstance(message, Spikes)]
    if len(batches) < 2:
        yield Health(name, "fault", f"{source.setup.address} sends no data. Check that it runs.")
        return
    if gaps := [message for message in heard if isinstance(message, Gap)]:
        mend = "Check the cable and the switch, and close busy programs."
        yield Health(f"{name} loss", "alarm", f"{len(gaps)} gaps: {gaps[-1].reason}. {mend}")
    else:
        yield Health(f"{name} loss", "ok", "No loss was found.")
    if signals := sorted({message.signal for message in heard if isinstance(message, Samples)}):
        yield Health(f"{name} signals", "ok", f"It gives: {', '.join(signals)}.")
    if source.setup.role == "spikes":
        yield _judge_units(name, source.units, batches)
        yield _judge_lateness(name, batches)


def _judge_units(name: str, units: list[Unit], batches: list[Spikes]) -> Health:
    span_s = (batches[-1].watermark_ns - batches[0].watermark_ns) / NS_PER_S
    fired = np.concatenate([batch.unit for batch in batches])
    rates_hz = np.bincount(fired, minlength=len(units)) / span_s
    sorted_hz = rates_hz[[unit.kind == "sorted" for unit in units]] if units else rates_hz
    if not sorted_hz.any():
        mend = "Check the headstage and the thresholds, and sort some units."
        return Health(
            f"{name} units", "alarm", f"No sorted unit fired ({len(fired)} spikes). {mend}"
        )
    low, median, high = np.percentile(sorted_hz, (0, 50, 100))
    return Health(
        f"{name} units",
        "ok",
        f"{len(sorted_hz)} sorted units of {len(units)} fire at {low:.1f} to {high:.1f} Hz, with a "
        f"median of {median:.1f} Hz.",
    )


def _judge_lateness(name: str, batches: list[Spikes]) -> Health:
    late_ns = np.concatenate([a.watermark_ns - b.time_ns for a, b in pairwise(batches)])
    if not (late_ns > 0).any():
        return Health(f"{name} lateness", "ok", "No spike came after its guard.")
    return Health(
        f"{name} lateness",
        "alarm",
        f"{(late_ns > 0).sum()} of {len(late_ns)} spikes came after their guard, by up to "
        f"{late_ns.max() / NS_PER_MS:.1f} ms. Raise guard_ms in the address by that much.",
    )


def _judge_target(protocol: Protocol, listeners: dict[str, _Listener]) -> Iterator[Health]:
    spiking = {n: heard for n, heard in listeners.items() if heard.source.setup.role == "spikes"}
    units = [
        Unit(f"{name}/{unit.name}", unit.electrode, unit.kind) if len(spiking) > 1 else unit
        for name, listener in spiking.items()
        for unit in listener.source.units
    ]
    try:
        check_targets(protocol.named_units, units)
    except InputError as error:
        yield Health("target", "fault", str(error))
    heard = (message for listener in listeners.values() for message in listener.heard)
    has_hand = any(isinstance(message, Samples) and message.signal == HAND for message in heard)
    if protocol.has_block("movement") and not has_hand:
        mend = "Give --hand, or name the channels under [hand] in the protocol."
        yield Health("hand", "alarm", f"The movement blocks have no hand. {mend}")


def _judge_device(device: Device, reports: list[Delivery | Health], pulsed: bool) -> list[Health]:
    name, address = device.setup.name, device.setup.address
    if isinstance(device, NoDevice) and name != REWARD and not device.setup.protocol.stimulation.on:
        return []
    if isinstance(device, NoDevice):
        level: Level = "alarm" if pulsed else "ok"
        return [Health(name, level, f"There is no {name} device: pulses are only logged.")]
    findings = _last_words(reports) or [Health(name, "ok", f"{address} answers.")]
    stages = {report.stage: report.host_ns for report in reports if isinstance(report, Delivery)}
    if pulsed and {"sent", "acknowledged"} <= stages.keys():
        after_ms = (stages["acknowledged"] - stages["sent"]) / NS_PER_MS
        text = f"The test pulse was acknowledged within {after_ms:.1f} ms. Did the valve open?"
        findings.append(Health(f"{name} pulse", "ok", text))
    elif pulsed:
        text = "The test pulse was not acknowledged. Check the device and its cable."
        findings.append(Health(f"{name} pulse", "alarm", text))
    return findings
