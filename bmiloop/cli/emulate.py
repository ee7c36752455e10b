"""`bmiloop emulate`."""

import re
import signal
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from bmiloop.cli.options import choose_seed
from bmiloop.cli.signals import plain_interrupts
from bmiloop.errors import InputError
from bmiloop.host_clock import sharpen_timer
from bmiloop.plugins import installed
from bmiloop.protocol import parse_settings
from bmiloop.rig.addresses import open_source
from bmiloop.rig.capture import Track, is_capture, read_capture
from bmiloop.rig.choice import load_offline
from bmiloop.rig.emulation import Emulation, Episode, Faults
from bmiloop.rig.source import Setup


def parse_episode(option: str, text: str) -> Episode | None:
    """Read a fault's AT:SECONDS. An empty text means that the option was not given."""
    if not text:
        return None
    with suppress(ValueError):
        start_s, duration_s = map(float, text.split(":"))
        if start_s >= 0 and 0 < duration_s <= 3600:
            return Episode(start_s, duration_s)
    raise InputError(f"{option} {text}: give when and for how long in seconds, such as 10:2.5.")


def emulate_device(
    device: str,
    source: str,
    addresses: list[str],
    protocol_name: str,
    settings: list[str],
    seed: int | None,
    faults: Faults,
) -> None:
    """Serve a source as this kind of hardware would, until it ends or is interrupted."""
    emulators = installed("emulators")
    if device not in emulators:
        raise InputError(f"There is no emulator {device}. Use {' or '.join(sorted(emulators))}.")
    protocol = load_offline(protocol_name, parse_settings(settings))
    wants_voltage = _serves_voltage(device, addresses)
    setup = Setup(source, protocol, choose_seed(seed), wants_voltage=wants_voltage)
    say = partial(print, flush=True)
    # Either signal ends it tidily, even if it was started in the background with SIGINT ignored.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    sharpen_timer()
    with suppress(KeyboardInterrupt), plain_interrupts():
        if is_capture(Path(source)):
            tracks = _read_tracks(Path(source), device, faults)
            installed("captures")[device].load().play(tracks, addresses, say)
        else:
            with closing(open_source(setup)) as opened:
                emulators[device].load()(Emulation(opened, addresses, faults, say))


def _serves_voltage(device: str, addresses: list[str]) -> bool:
    if device == "cerebus":
        return any(re.search("[?&]voltage=", address) for address in addresses)
    return device in ("spikeglx", "falcon")


def _read_tracks(path: Path, device: str, faults: Faults) -> list[Track]:
    tracks = read_capture(path)
    if device not in installed("captures") or any(track.driver != device for track in tracks):
        raise InputError(f"{path} is no capture of {device}. Use: emulate {tracks[0].driver}")
    if faults != Faults():
        raise InputError(f"{path} is played as it was heard. Leave out the options for faults.")
    return tracks
