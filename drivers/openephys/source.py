"""`openephys://HOST:PORT`: find the units, pass their spikes on, and say what is wrong."""

from time import monotonic, monotonic_ns
from typing import Annotated

import zmq
from pydantic import Field

from bmiloop.errors import BmiloopError, InputError
from bmiloop.messages import FromSource, Gap, Health
from bmiloop.protocol.section import Section
from bmiloop.rig.source import Setup, Source
from bmiloop.units import Unit, UnitKind

from ..address import parse_address, split_port
from .sockets import Sockets
from .timeline import Timeline, Trouble
from .wire import Block, Spike, UnreadableError, decode

_DEFAULT_PORT = 5556
_TARGET_PATIENCE = 5  # times `listen_s`
_READ_LIMIT_S = 0.04
_WAIT_MS = 10
_SILENCE_S = 1
_REDIAL_EVERY_S = 3
_ALARM_LASTS_S = 10
_SELECT_CHANNEL = "Select one continuous channel in the ZMQ Interface: its samples are the clock."


class Options(Section):
    listen_s: Annotated[float, Field(ge=0.1, le=30)] = 2


class OpenEphysSource(Source):
    hardware = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        if setup.role != "spikes":
            raise InputError(f"{setup.address} gives no hand. Take that from another source.")
        place, options = parse_address(setup.address, Options)
        host, self._port = split_port(place, _DEFAULT_PORT, setup.address)
        self._name = f"Open Ephys at {host}:{self._port}"
        self._index_of: dict[str, int] = {}
        self._detector_of: dict[str, int] = {}  # by electrode
        self._first: Block | None = None
        self._fault = ""
        self._alarm, self._alarm_until_s = "", 0.0
        self._obstacle = ""  # why the messages since the last block gave no new one
        self._heard_s: float | None = None
        self._dialled_s = 0.0
        self._reported: Health | None = None
        self._timeline = Timeline(setup.name, setup.protocol.step_ns, self._unit_of)
        self._sockets = Sockets(host, self._port)
        try:
            self._listen(options.listen_s)
        except BaseException:
            self.close()
            raise
        # The rest of the rig may take long to start, and what came meanwhile would be stale.
        self._sockets.hang_up()
        self._timeline = Timeline(setup.name, setup.protocol.step_ns, self._unit_of)
        self._heard_s = None

    def read(self) -> list[FromSource]:
        if self._heard_s is None:
            self._heard_s = monotonic()
        messages = self._next_block()
        if monotonic() - max(self._heard_s, self._dialled_s) > _REDIAL_EVERY_S:
            # A subscriber never writes, so it would not notice that the other machine rebooted.
            self._sockets.hang_up()
            self._dialled_s = monotonic()
        health = self._health(silent=monotonic() - self._heard_s > _SILENCE_S)
        changed, self._reported = health != self._reported, health
        return [health, *messages] if changed else messages

    def close(self) -> None:
        self._sockets.close()

    def _listen(self, listen_s: float) -> None:
        began_s = monotonic()
        try:
            while monotonic() - began_s < listen_s * (
                _TARGET_PATIENCE if self._lacks_target else 1
            ):
                self._next_block()
        except zmq.ZMQError:
            raise InputError(
                f"{self.setup.address} cannot be connected to. Write it as "
                f"openephys://127.0.0.1:{_DEFAULT_PORT}."
            ) from None
        if self._fault:
            raise BmiloopError(f"{self._name}: {self._fault}")
        if self._first:
            return
        if not self._obstacle and self._sockets.is_heartbeat_port():
            raise InputError(
                f"{self._name}: This is the ZMQ Interface's heartbeat port. Give its data port, "
                f"{self._port - 1}."
            )
        raise BmiloopError(f"{self._name}: {self._explain_silence()}")

    @property
    def _lacks_target(self) -> bool:
        return self._first is not None and not self._index_of.keys() >= {*self.setup.named_units}

    def _next_block(self) -> list[FromSource]:
        deadline_s = monotonic() + _READ_LIMIT_S
        while monotonic() < deadline_s:
            if (frames := self._sockets.receive(_WAIT_MS)) and (messages := self._take(frames)):
                self._heard_s, self._obstacle = monotonic(), ""
                if isinstance(messages[0], Gap) and (trouble := self._timeline.last_trouble):
                    self._alarm = f"There was a gap: {trouble.reason}. {trouble.remedy}"
                    self._alarm_until_s = monotonic() + _ALARM_LASTS_S
                return messages
        return []

    def _take(self, frames: list[bytes]) -> list[FromSource]:
        try:
            number, item = decode(frames)
        except UnreadableError as error:
            self._drop(Trouble("a message from Open Ephys was malformed", str(error)))
            return []
        if self._first is None and isinstance(item, Block):
            self._first = item
        if item and self._first and item.stream != self._first.stream:
            # Another stream's electrodes may have the same names, and are other neurons.
            remedy = f'Select the stream "{self._first.stream}" in the ZMQ Interface again.'
            self._drop(Trouble("the stream was changed", remedy))
            return []
        if not isinstance(item, Block):
            self._obstacle = f"Events come, but no samples. {_SELECT_CHANNEL}"
        return self._timeline.take(number, item, monotonic_ns())

    def _drop(self, trouble: Trouble) -> None:
        self._timeline.note_loss(trouble)
        self._obstacle = trouble.remedy

    def _unit_of(self, spike: Spike) -> int:
        if self._detector_of.setdefault(spike.electrode, spike.source_node) != spike.source_node:
            self._fault = (
                f'Two Spike Detectors have had an electrode named "{spike.electrode}", so their '
                "spikes are mixed. Rename one, and start a new session."
            )
        name = f"{spike.electrode}#{spike.sorted_id}"
        if name not in self._index_of:
            self._index_of[name] = len(self.units)
            # Unlike Blackrock's, the sorter's number 255 is a unit like any other.
            kind: UnitKind = "sorted" if spike.sorted_id else "unsorted"
            self.units.append(Unit(name, spike.electrode, kind))
        return self._index_of[name]

    def _explain_silence(self) -> str:
        if self._obstacle:
            return self._obstacle
        if self._sockets.plugin_answers:
            return f"The plugin answers, but sends nothing. Start acquisition. {_SELECT_CHANNEL}"
        return (
            "Nothing answers. Check that the GUI is running, that this is the data port shown in "
            "its ZMQ Interface plugin (not the Event Broadcaster's), and that it is not firewalled."
        )

    def _health(self, silent: bool) -> Health:
        part = self.setup.name
        if self._fault:
            return Health(part, "fault", f"{self._name}: {self._fault}")
        if silent:
            alarm = self._explain_silence()
        elif monotonic() < self._alarm_until_s:
            alarm = self._alarm
        elif not self.units:
            alarm = "No spike has come. Put a Spike Detector before the ZMQ Interface."
        else:
            assert self._first
            stream = f'stream "{self._first.stream}" at {self._first.sample_rate:g} Hz'
            return Health(part, "ok", f"{self._name}, {stream}.")
        return Health(part, "alarm", f"{self._name}: {alarm}")
