"""The check before the animal is in the chair: open the rig, listen to it, and have it judged."""

import os
import shutil
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from time import sleep

from bmiloop.clock import NS_PER_MS, to_ns
from bmiloop.errors import BmiloopError, InputError
from bmiloop.host_clock import monotonic_ns
from bmiloop.messages import REWARD, Delivery, End, FromSource, Health, Relay
from bmiloop.protocol import Protocol
from bmiloop.rig import diagnosis
from bmiloop.rig.addresses import open_device, open_publisher, open_source
from bmiloop.rig.capture import CaptureWriter
from bmiloop.rig.device import Device, NoDevice
from bmiloop.rig.pace import Pacer
from bmiloop.rig.source import Setup, Source, setup_for
from bmiloop.rig.subjects import used_electrodes
from bmiloop.rig.wiring import Wiring

_PULSE_AFTER_NS = 700 * NS_PER_MS  # so that the device has had time to find its output


class _Listener:
    """One source, and all that has come from it. A file or a simulation is read in real time."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.messages = list(source.greeting)
        self._pacer = Pacer()
        self._due_ns = 0

    @property
    def heard(self) -> diagnosis.Heard:
        source = self.source
        return diagnosis.Heard(source.setup, source.units, self.messages, source.hardware)

    def read(self, now_ns: int) -> list[FromSource]:
        """The source's next messages, unless it has ended or is ahead of the clock."""
        has_ended = self.messages and isinstance(self.messages[-1], End)
        if has_ended or now_ns < self._due_ns:
            return []
        batch = self.source.read()
        if not self.source.hardware:
            self._due_ns = now_ns + self._pacer.wait_ns(batch, now_ns)
        self.messages += batch
        return batch


def examine(
    wiring: Wiring,
    protocol: Protocol,
    folder: Path,
    listen_s: float,
    pulse: bool,
    capture: CaptureWriter | None = None,
) -> list[Health]:
    """Open the rig as a session would, in this process, and give the findings.

    With `pulse`, the valve is opened once. A bad address raises `InputError`.
    """
    findings = [_check_disk(folder)]
    devices: dict[str, Device] = {}
    listeners: dict[str, _Listener] = {}
    try:
        with ExitStack() as stack:
            for name in wiring.outputs:
                device = open_device(setup_for(wiring, name, protocol))
                devices[name] = stack.enter_context(closing(device))
            for name in wiring.sources:
                setup = setup_for(wiring, name, protocol)
                if capture:
                    setup = replace(setup, overhear=capture.listener_for(setup.address))
                source = open_source(setup)
                listeners[name] = _Listener(stack.enter_context(closing(source)))
            pulse_ms = protocol.reward.pulse_ms if pulse else 0
            reports = _listen(wiring, listeners, devices, listen_s, pulse_ms)
            for listener in listeners.values():
                listener.messages += listener.source.advise()
    except InputError:
        raise
    except BmiloopError as error:
        return [*findings, Health("rig", "fault", str(error))]

    sources = [listener.heard for listener in listeners.values()]
    for heard in sources:
        findings += diagnosis.judge_source(heard)
    if sources:
        used = used_electrodes(protocol.subject) if protocol.subject else ()
        findings += diagnosis.judge_protocol(protocol, sources, set(used))
    if protocol.tone.on:
        findings.append(_check_sound(protocol))
    for name, device in devices.items():
        pulsed = pulse and name == REWARD
        if isinstance(device, NoDevice):
            findings += diagnosis.judge_missing_device(device.setup, pulsed)
        else:
            findings += diagnosis.judge_device(device.setup, reports[name], pulsed)
    return findings


def _listen(
    wiring: Wiring,
    listeners: dict[str, _Listener],
    devices: dict[str, Device],
    listen_s: float,
    pulse_ms: int,
) -> dict[str, list[Delivery | Health]]:
    """Read the sources and poll the devices for a while. Give what each device reported."""

    def relay(source: str, messages: list[FromSource]) -> None:
        notes = [message.note for message in messages if isinstance(message, Relay)]
        for name, device in devices.items():
            if wiring.outputs[name].link == source:
                for note in notes:
                    device.hear(note)

    reports: dict[str, list[Delivery | Health]] = {name: [] for name in devices}
    for name, listener in listeners.items():
        relay(name, listener.source.greeting)
    start_ns = monotonic_ns()
    stop_ns = start_ns + to_ns(listen_s) + pulse_ms * NS_PER_MS
    while (now_ns := monotonic_ns()) < stop_ns:
        for name, listener in listeners.items():
            relay(name, listener.read(now_ns))
        for name, device in devices.items():
            reports[name] += device.poll()
        if pulse_ms and now_ns - start_ns > _PULSE_AFTER_NS:
            devices[REWARD].pulse(1, pulse_ms)
            pulse_ms = 0
        # Reading hardware waits for its data. Without any, this loop would spin.
        if not any(listener.source.hardware for listener in listeners.values()):
            sleep(0.001)
    return reports


def _check_sound(protocol: Protocol) -> Health:
    try:
        open_publisher(Setup("tone", protocol, name="tone")).close()
    except BmiloopError as error:
        return Health("tone", "fault", str(error))
    return Health("tone", "ok", "There is a sound output.")


def _check_disk(folder: Path) -> Health:
    place = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    free_gb = shutil.disk_usage(place).free / 1e9
    return diagnosis.judge_disk(place, free_gb, os.access(place, os.W_OK))
