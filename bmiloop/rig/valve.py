"""Work the valve with no session: the device, threads and clock around a `PulseTrain`."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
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
        for message in link.greeting if link else ():  # from which it learns how it is set low
            if isinstance(message, Relay):
                device.hear(message.note)
        notes = stack.enter_context(_relaying(link))
        run_train(device, train, lambda: _wait(device, notes), on_progress)
    train.hear(device.poll())


def run_train(
    device: Device,
    train: PulseTrain,
    wait: Callable[[], int],
    on_progress: Callable[[float], None] = lambda fraction: None,
) -> None:
    """Give the train on an open device. No pulse outside a session is given in any other way.

    `wait` lets a few milliseconds pass at most, passes on the device's answers, and gives the time.
    """
    with ExitStack() as stack:
        guardian = None
        if device.last_resort:  # It stays high until it is told otherwise.
            guardian = Guardian(device.setup.address, device.last_resort)
            stack.callback(guardian.close)
            stack.callback(device.force_low, device.last_resort)  # before anything that may be slow
        while not train.is_done(now_ns := wait()):
            if guardian:
                guardian.reassure()
            train.hear(device.poll())
            if pulse := train.poll(now_ns):
                device.pulse(*pulse)
                on_progress(train.n_given / len(train.lengths_ms))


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


def _wait(device: Device, notes: SimpleQueue[bytes]) -> int:
    """Wait until an answer comes, a pulse must end, or it is time to poll. Give the time."""
    now_ns = monotonic_ns()
    until_ns = min(now_ns + _POLL_EVERY_NS, device.wake_ns or now_ns + _POLL_EVERY_NS)
    with suppress(Empty):
        device.hear(notes.get(timeout=max(until_ns - now_ns, 0) / NS_PER_S))
    return monotonic_ns()
