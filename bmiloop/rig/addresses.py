"""From an address on the command line to an open source or device."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

from bmiloop.errors import InputError
from bmiloop.messages import REWARD, STIMULATION, Waveforms
from bmiloop.plugins import installed
from bmiloop.readers import read_recording
from bmiloop.readers.voltage import open_voltage_file
from bmiloop.rig.device import Device, NoDevice
from bmiloop.rig.playback import Playback
from bmiloop.rig.publisher import Publisher
from bmiloop.rig.source import Setup, Source
from bmiloop.rig.wiring import OutputPlan, SourcePlan, Wiring
from bmiloop.session.contents import as_recording, read_signals
from bmiloop.session.log import SessionLog, is_session
from bmiloop.session.waveforms import read_waveforms


def wire_up(
    spikes: Sequence[str], hand: str | None, outputs: Mapping[str, str], publisher: str | None
) -> Wiring:
    """Name the sources and outputs at these addresses, without contacting any of them.

    An output whose replies arrive amid a source's data is linked to that source, which is added
    if it is not yet among them.
    """
    names = [f"source{n + 1}" for n in range(len(spikes))] if len(spikes) != 1 else ["source"]
    sources = {name: SourcePlan(where, "spikes") for name, where in zip(names, spikes, strict=True)}
    if hand and hand not in spikes[:1]:
        sources["hand"] = SourcePlan(hand, "hand")
    plans = {}
    devices = {output: address for output, address in outputs.items() if address != "none"}
    for output, address in ({REWARD: "none", STIMULATION: "none"} | devices).items():
        name_at = {source.address: name for name, source in sources.items()}
        link = find_device(address).choose_link(address, list(name_at))
        if link and link not in name_at:
            name_at[link] = f"{output} link"
            sources[name_at[link]] = SourcePlan(link, "link")
        plans[output] = OutputPlan(address, name_at[link] if link else None)
    users: dict[str, str] = {}
    for output, plan in plans.items():
        link = sources[plan.link].address if plan.link else None
        line = find_device(plan.address).name_line(plan.address, link)
        if line != "none" and (user := users.setdefault(line, output)) != output:
            raise InputError(f"The {user} and the {output} are on one output. Give each its own.")
    return Wiring(sources, plans, publisher)


def open_source(setup: Setup) -> Source:
    """Connect to the source at `setup.address`: an installed driver, a recording or a session."""
    drivers = installed("sources")
    if driver := drivers.get(scheme_of(setup.address)):
        source: Source = driver.load()(setup)
        return source
    path, step_ns = Path(setup.address), setup.protocol.step_ns
    if "://" in setup.address or not path.exists():
        kinds = "".join(f", {name}" for name in sorted(drivers))
        raise InputError(f"There is no source {setup.address}. Give a recording's path{kinds}.")
    if not is_session(path):
        raw, spikes_first = setup.protocol.raw, not setup.wants_voltage
        if file := open_voltage_file(path, raw, step_ns=step_ns, spikes_first=spikes_first):
            from bmiloop.rig.voltage_playback import VoltagePlayback  # it loads numba

            return VoltagePlayback(setup, file, file.probe.sample_at(setup.slice_ns))
        return Playback(setup, read_recording(path, step_ns=step_ns), setup.slice_ns)
    with closing(SessionLog(path)) as log:
        recording = replace(as_recording(log), waveforms=partial(_read_kept_waveforms, path))
        return Playback(setup, recording, setup.slice_ns, read_signals(log))


def _read_kept_waveforms(session: Path) -> Iterator[Waveforms]:
    with closing(SessionLog(session)) as log:
        yield from read_waveforms(log)


def names_driver(address: str) -> bool:
    """Whether a source's address is a driver's. It is, even where a folder is also called `sim`."""
    return scheme_of(address) in installed("sources")


def is_hardware(address: str) -> bool:
    """Whether the source at this address keeps its own time. It is not contacted."""
    driver = installed("sources").get(scheme_of(address))
    return bool(driver and driver.load().hardware)


def find_device(address: str) -> type[Device]:
    """The driver's class for an output's address. The device is not contacted."""
    if address == "none":
        return NoDevice
    return cast(type[Device], _find("devices", address, "reward device", "none"))


def open_device(setup: Setup) -> Device:
    """Connect to the output at `setup.address`."""
    return find_device(setup.address)(setup)


def open_publisher(setup: Setup) -> Publisher:
    """Start the publisher at `setup.address`."""
    return cast(Publisher, _find("publishers", setup.address, "publisher")(setup))


def _find(group: str, address: str, what: str, *built_in: str) -> Any:
    drivers = installed(group)
    if driver := drivers.get(scheme_of(address)):
        return driver.load()
    kinds = ", ".join([*built_in, *(f"{name}://..." for name in sorted(drivers))])
    raise InputError(f"There is no {what} {address}. The kinds are: {kinds}.")


def scheme_of(address: str) -> str:
    """The part of an address that names its driver: 'lsl' in 'lsl://NAME'."""
    return re.split(r"://|\?", address, maxsplit=1)[0]
