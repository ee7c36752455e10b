"""Find out what a device is, before any of its data can be read.

There are three stages. The protocol's version is found by listening. The settings are then asked
for. If we may not ask, the heartbeats show which unit of time the device counts in.

A device that is not running may send nothing to listen to. It is asked for its runlevel instead.
"""

import itertools
import struct
from contextlib import suppress
from typing import Literal, NamedTuple

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.errors import BmiloopError
from bmiloop.units import list_names

from . import commands
from .address import Options, Place
from .config import Config
from .electrodes import electrode_name
from .framing import LAYOUTS, SYSTEM, Layout, detect_layout
from .packets import HEARTBEAT, RUNLEVEL, RUNNING, SysInfo
from .state import describe_runlevel

_LISTEN_S = 5
_STAGE_NS = NS_PER_S  # how long to wait for the settings, or for heartbeats
_QUIET_NS = 200 * NS_PER_MS  # a running device is heard within 10 ms
_MOST_REQUESTS = 5
_HEARTBEATS = 11
_FEWEST_HEARTBEATS = 3
_LEGACY_TICKS_PER_S = 30_000


class Identity(NamedTuple):
    """What the handshake found out about a device."""

    config: Config
    ticks_per_s: int


class Handshake:
    """Give it each datagram, `poll` it, and send what that returns, until `identity` is known."""

    def __init__(self, place: Place[Options], now_ns: int) -> None:
        self._place = place
        self._stage: Literal["version", "settings", "heartbeats"] = "version"
        self._deadline_ns = now_ns + _LISTEN_S * NS_PER_S
        self._config: Config | None = None
        self._heard_anything = False
        self._ask_runlevel_ns = now_ns + _QUIET_NS
        self._runlevel: int | None = None  # from an answer that came before the version was known
        version = place.options.version
        self._layouts = [
            LAYOUTS[each] for each in ([version] if version else ("4.1", "4.0", "3.11"))
        ]
        self._requests = 0
        self._heartbeats: list[int] = []
        self.identity: Identity | None = None

    def take(self, datagram: bytes) -> None:
        """Note a datagram from the device."""
        self._heard_anything = True
        if self._config is None:
            if not (layout := self._recognise(datagram)):
                self._look_for_runlevel(datagram)
                return
            self._config = Config(layout)
        for time, channel, kind, payload, instrument in self._config.layout.split(datagram) or ():
            if (channel, kind) == (SYSTEM, HEARTBEAT):
                self._heartbeats.append(time)
            elif channel == SYSTEM:
                with suppress(struct.error):
                    self._config.take(kind, payload, instrument)

    def poll(self, now_ns: int) -> list[bytes]:
        """Move on if a stage is over, and give the commands to send. Raise if it has failed."""
        config, timed_out = self._config, now_ns >= self._deadline_ns
        if config is None:
            if timed_out or self._runlevel not in (None, RUNNING):
                raise self._explain_no_version()
            if now_ns >= self._ask_runlevel_ns and not self._place.options.receive_only:
                self._ask_runlevel_ns = now_ns + _STAGE_NS
                # In each version's layout, as CereLink does. A device ignores all but its own.
                return list(map(commands.ask_runlevel, self._layouts))
        elif self._stage == "version" and self._place.options.receive_only:
            self._stage = "heartbeats"
            self._deadline_ns = now_ns + _STAGE_NS
        elif self._stage == "version":
            self._stage = "settings"
            return self._request_settings(config, now_ns)
        elif self._stage == "settings" and (
            timed_out or self._has_all(config) or not config.is_running
        ):
            _check_usable(config)
            if not self._has_all(config):
                return self._request_settings(config, now_ns)
            self.identity = Identity(config, _stated_ticks_per_s(config))
        elif self._stage == "heartbeats" and (timed_out or len(self._heartbeats) >= _HEARTBEATS):
            self.identity = Identity(config, _heard_ticks_per_s(self._heartbeats))
        return []

    def _has_all(self, config: Config) -> bool:
        """Whether all the settings have come, with the members of any group that is wanted."""
        group = self._place.options.voltage
        if not (config.complete and group) or group in config.groups:
            return config.complete
        return not any(info.is_in_group(group) for info in config.electrodes)

    def _recognise(self, datagram: bytes) -> Layout | None:
        if version := self._place.options.version:
            return LAYOUTS[version] if LAYOUTS[version].split(datagram) else None
        return detect_layout(datagram)

    def _look_for_runlevel(self, datagram: bytes) -> None:
        for layout in self._layouts:
            for _, channel, kind, payload, _ in layout.split(datagram) or ():
                if (channel, kind) == (SYSTEM, RUNLEVEL):
                    with suppress(struct.error):
                        self._runlevel = SysInfo.decode(payload).runlevel

    def _request_settings(self, config: Config, now_ns: int) -> list[bytes]:
        if self._requests == _MOST_REQUESTS:
            missing = list_names(map(electrode_name, config.missing), most=5)
            raise BmiloopError(
                f"The device sends data, but only {len(config.channels)} of its channels' settings "
                f"came{f': those of {missing} did not come' if config.missing else ''}. Check the "
                "port that takes commands and the receive buffer, or add receive_only=true."
            )
        self._requests += 1
        self._deadline_ns = now_ns + _STAGE_NS
        return [commands.ask_runlevel(config.layout), commands.ask_config(config.layout)]

    def _explain_no_version(self) -> BmiloopError:
        host = self._place.device[0]
        interface, port = self._place.listen
        if self._runlevel == RUNNING:
            return BmiloopError(
                f"{host} says that it is running, but sends no data. Restart it from Central."
            )
        if self._runlevel is not None:
            return BmiloopError(describe_runlevel(self._runlevel))
        if self._heard_anything:
            versions = self._place.options.version or ", ".join(LAYOUTS)
            return BmiloopError(
                f"{host} sends, but not in Cerebus protocol {versions}. Check the device's "
                "firmware and the address."
            )
        return BmiloopError(
            f"Nothing came from {host} to {interface}:{port} in {_LISTEN_S} s. Start Central so "
            f"that the device runs, check the cable, and open UDP port {port} in the firewall."
        )


def _check_usable(config: Config) -> None:
    if config.system and not config.is_running:
        raise BmiloopError(describe_runlevel(config.system.runlevel))
    if config.processor and config.processor.version < (3, 11):
        raise BmiloopError("The device's protocol is older than 3.11. Update its firmware.")


def _stated_ticks_per_s(config: Config) -> int:
    """The version does not give the unit of time. A Gemini, known by name, counts nanoseconds."""
    assert config.processor and config.system
    if "gemini" in config.processor.name.lower():
        return NS_PER_S
    return config.system.ticks_per_s or _LEGACY_TICKS_PER_S


def _heard_ticks_per_s(heartbeats: list[int]) -> int:
    """Heartbeats are 10 ms apart, which is either 300 ticks or ten million nanoseconds."""
    if len(heartbeats) < _FEWEST_HEARTBEATS:
        raise BmiloopError("The device sends no heartbeat. Check that Central shows it running.")
    intervals = sorted(later - earlier for earlier, later in itertools.pairwise(heartbeats))
    median = intervals[len(intervals) // 2]
    return NS_PER_S if median > 1_000_000 else _LEGACY_TICKS_PER_S
