"""The check before the animal is in the chair: open the rig, listen to it, and have it judged."""

import os
import shutil
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from time import sleep

from bmiloop.clock import NS_PER_MS, NS_PER_S, to_ns
from bmiloop.errors import BmiloopError, InputError
from bmiloop.host_clock import monotonic_ns
from bmiloop.messages import REWARD, Delivery, End, FromSource, Health, Relay
from bmiloop.protocol import Protocol
from bmiloop.rig import diagnosis
from bmiloop.rig.addresses import open_device, open_publisher, open_source
from bmiloop.rig.capture import CaptureWriter
from bmiloop.rig.device import Device, NoDevice
from bmiloop.rig.pace import Pacer
from bmiloop.rig.pulse_train import PulseTrain
from bmiloop.rig.source import Setup, Source, setup_for
from bmiloop.rig.subjects import used_electrodes
from bmiloop.rig.valve import run_train
from bmiloop.rig.wiring import Wiring

_LONGEST_READ_NS = 12 * NS_PER_MS  # that a quiet source may keep its reader waiting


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

    With `pulse`, the valve is then opened once, for which the caller must hold the lock
    `valve_to_oneself`. A bad address raises `InputError`.
    """
    findings = [_check_disk(folder)]
    of_pulse: list[Health] = []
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
            reports = _listen(wiring, listeners, devices, listen_s)
            for listener in listeners.values():
                listener.messages += listener.source.advise()
            if pulse and not isinstance(valve := devices[REWARD], NoDevice):
                link = listeners.get(wiring.outputs[REWARD].link or "")
                of_pulse.append(_test_pulse(valve, link.source if link else None, reports[REWARD]))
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
        if isinstance(device, NoDevice):
            findings += diagnosis.judge_missing_device(device.setup, pulse and name == REWARD)
        else:
            findings += diagnosis.judge_device(device.setup, reports[name])
    return findings + of_pulse


def _listen(
    wiring: Wiring,
    listeners: dict[str, _Listener],
    devices: dict[str, Device],
    listen_s: float,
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
    stop_ns = monotonic_ns() + to_ns(listen_s)
    while (now_ns := monotonic_ns()) < stop_ns:
        for name, listener in listeners.items():
            relay(name, listener.read(now_ns))
        for name, device in devices.items():
            reports[name] += device.poll()
        # Reading hardware waits for its data. Without any, this loop would spin.
        if not any(listener.source.hardware for listener in listeners.values()):
            sleep(0.001)
    return reports


def _test_pulse(valve: Device, link: Source | None, reports: list[Delivery | Health]) -> Health:
    """Open the valve once. No source is read meanwhile but one that carries its answers."""
    link = link if valve.is_answered_on_link else None
    has_slept = False

    def wait() -> int:
        nonlocal has_slept
        left_ns = valve.wake_ns - monotonic_ns() if valve.wake_ns else _LONGEST_READ_NS
        if link is None:
            sleep(min(max(left_ns, 0), NS_PER_MS) / NS_PER_S)
        elif left_ns < _LONGEST_READ_NS and not has_slept:  # A read could put off the pulse's end.
            sleep(max(left_ns, 0) / NS_PER_S)
            has_slept = True
        else:
            for message in link.read():
                if isinstance(message, Relay):
                    valve.hear(message.note)
            has_slept = False
        return monotonic_ns()

    train = PulseTrain([valve.setup.protocol.reward.pulse_ms], gap_ms=0)
    train.hear(reports)
    try:
        run_train(valve, train, wait)
    except BmiloopError as error:
        return Health(diagnosis.TEST_PULSE, "fault", str(error))
    return diagnosis.judge_pulse(train)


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
