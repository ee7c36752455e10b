"""From an address on the command line to an open source or device."""

import re
from contextlib import closing
from pathlib import Path
from typing import Any, cast

from bmiloop.errors import InputError
from bmiloop.plugins import installed
from bmiloop.readers import read_recording
from bmiloop.rig.device import Device, NoDevice
from bmiloop.rig.playback import Playback
from bmiloop.rig.publisher import Publisher
from bmiloop.rig.source import Setup, Source
from bmiloop.session.contents import as_recording, read_signals
from bmiloop.session.log import SessionLog, is_session


def open_source(setup: Setup) -> Source:
    drivers = installed("sources")
    if driver := drivers.get(_scheme(setup.address)):
        source: Source = driver.load()(setup)
        return source
    path, step_ns = Path(setup.address), setup.protocol.step_ns
    if "://" in setup.address or not path.exists():
        kinds = "".join(f", {name}" for name in sorted(drivers))
        raise InputError(f"There is no source {setup.address}. Give a recording's path{kinds}.")
    if not is_session(path):
        return Playback(setup, read_recording(path, step_ns=step_ns), setup.slice_ns)
    with closing(SessionLog(path)) as log:
        return Playback(setup, as_recording(log), setup.slice_ns, read_signals(log))


def is_hardware(address: str) -> bool:
    """Found out without contacting it."""
    driver = installed("sources").get(_scheme(address))
    return bool(driver and driver.load().hardware)


def find_device(address: str) -> type[Device]:
    if address == "none":
        return NoDevice
    return cast(type[Device], _find("devices", address, "reward device", "none"))


def open_device(setup: Setup) -> Device:
    return find_device(setup.address)(setup)


def open_publisher(setup: Setup) -> Publisher:
    return cast(Publisher, _find("publishers", setup.address, "publisher")(setup))


def _find(group: str, address: str, what: str, *built_in: str) -> Any:
    drivers = installed(group)
    if driver := drivers.get(_scheme(address)):
        return driver.load()
    kinds = ", ".join([*built_in, *(f"{name}://..." for name in sorted(drivers))])
    raise InputError(f"There is no {what} {address}. The kinds are: {kinds}.")


def _scheme(address: str) -> str:
    return re.split(r"://|\?", address, maxsplit=1)[0]
