"""Work the valve with no session: the device, threads and clock around a `PulseTrain`."""

import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import date
from itertools import pairwise
from queue import Empty, SimpleQueue
from threading import Event

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.errors import InputError
from bmiloop.host_clock import monotonic_ns, sharpen_timer
from bmiloop.messages import REWARD, Relay
from bmiloop.protocol import load_protocol
from bmiloop.rig.addresses import find_device, open_device, open_source
from bmiloop.rig.choice import ChosenRig
from bmiloop.rig.device import Device
from bmiloop.rig.guardian import Guardian
from bmiloop.rig.pulse_train import PulseTrain
from bmiloop.rig.saved import Rig, save_rig
from bmiloop.rig.source import Setup, Source, setup_for

_POLL_EVERY_NS = 10 * NS_PER_MS
_SWITCH_EVERY_S = 0.0002  # or the thread that reads the link could put off a pulse's end by 5 ms


def require_valve(rig: ChosenRig) -> None:
    """Raise unless there is a reward device."""
    if not rig.has_valve:
        raise InputError("There is no reward device. Give --reward, or save one with: bmiloop rig")


def give_pulses(rig: ChosenRig, train: PulseTrain, on_progress: Callable[[float], None]) -> None:
    """Give the train, and leave the output low however that ends.

    The caller must hold the lock `valve_to_oneself`.
    """
    sharpen_timer()
    lengths = {"reward.max_pulse_ms": str(max(train.lengths_ms)), "reward.pulse_ms": "1"}
    setup = setup_for(rig.wiring, REWARD, load_protocol("bmi-only", lengths))
    with ExitStack() as stack:
        link = None
        if setup.link and find_device(setup.address).is_answered_on_link:
            link_setup = Setup(setup.link, setup.protocol, role="link", reads_analog=False)
            link = stack.enter_context(closing(open_source(link_setup)))
        device = stack.enter_context(closing(open_device(setup)))
        guardian = _guard(device, link)
        if guardian:
            stack.callback(guardian.close)
        notes = stack.enter_context(_relaying(link))
        if device.last_resort:  # first of all as this ends, since the thread may be slow to stop
            stack.callback(device.force_low, device.last_resort)
        while not train.is_done(monotonic_ns()):
            if guardian:
                guardian.reassure()
            train.hear(device.poll())
            if pulse := train.poll(monotonic_ns()):
                device.pulse(*pulse)
                on_progress(train.n_given / len(train.lengths_ms))
            _wait(device, notes)
    train.hear(device.poll())


def save_calibration(
    name: str, rig: ChosenRig, volumes_ml: Mapping[int, float], today: date
) -> Rig:
    """Save with the rig of this name what one pulse of each length delivers."""
    for shorter_ms, longer_ms in pairwise(sorted(volumes_ml)):
        if volumes_ml[longer_ms] < volumes_ml[shorter_ms]:
            raise InputError(f"Pulses of {longer_ms} ms gave less than {shorter_ms}. Weigh again.")
    points = [{"pulse_ms": ms, "volume_ml": round(volumes_ml[ms], 6)} for ms in sorted(volumes_ml)]
    valve = {"valve.measured": today, "valve.line": rig.valve_line, "valve.calibration": points}
    return save_rig(name, valve)


def _guard(device: Device, link: Source | None) -> Guardian | None:
    """Start a guardian, if this output stays high until it is told otherwise.

    Such a device may first need its link's greeting, to learn how it is set low.
    """
    for message in link.greeting if link else ():
        if isinstance(message, Relay):
            device.hear(message.note)
    return Guardian(device.setup.address, device.last_resort) if device.last_resort else None


@contextmanager
def _relaying(link: Source | None) -> Iterator[SimpleQueue[bytes]]:
    """The device's answers. If reading them fails, the device soon reports that as a fault."""
    notes, is_over = SimpleQueue[bytes](), Event()

    def relay() -> None:
        while link and not is_over.is_set():
            for message in link.read():
                if isinstance(message, Relay):
                    notes.put(message.note)

    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_EVERY_S)
    with ThreadPoolExecutor(max_workers=1) as thread:
        try:
            thread.submit(relay)
            yield notes
        finally:
            is_over.set()
            sys.setswitchinterval(usual_s)


def _wait(device: Device, notes: SimpleQueue[bytes]) -> None:
    """Until an answer comes, a pulse must end, or it is time to poll."""
    now_ns = monotonic_ns()
    until_ns = min(now_ns + _POLL_EVERY_NS, device.wake_ns or now_ns + _POLL_EVERY_NS)
    with suppress(Empty):
        device.hear(notes.get(timeout=max(until_ns - now_ns, 0) / NS_PER_S))
