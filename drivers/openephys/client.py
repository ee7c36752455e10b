"""All that the Open Ephys source decides: which units there are, and what is wrong.

Messages and the host's time go in. It does no I/O, and tells the caller when to send a heartbeat
and when to connect again.
"""

from bmiloop.clock import NS_PER_S, to_ns
from bmiloop.errors import BmiloopError, InputError
from bmiloop.messages import FromSource, Gap, Health, Spikes, Waveforms
from bmiloop.rig.source import Setup
from bmiloop.units import Unit, UnitKind, list_names

from ..gaps import GAP_ALARM_NS, GapCause
from .renumbering import Renumbering
from .timeline import Timeline
from .wire import Block, Spike, UnreadableError, decode

_TARGET_PATIENCE = 5  # a named target is given this many times `listen_s` to fire
_SILENCE_NS = NS_PER_S
_RECONNECT_EVERY_NS = 3 * NS_PER_S
_RENUMBERED_LASTS_NS = 60 * NS_PER_S  # the engine has a lasting alarm for a silent target
_HEARTBEAT_EVERY_NS = 2 * NS_PER_S
_ANSWER_LASTS_NS = 5 * NS_PER_S
_SELECT_CHANNEL = "Select one continuous channel in the ZMQ Interface: its samples are the clock."


class Client:
    """It listens for units until `knows_units`. After `start`, its messages are the session's."""

    def __init__(self, setup: Setup, host: str, port: int, listen_s: float, now_ns: int) -> None:
        self._setup = setup
        self._port = port
        self._name = f"Open Ephys at {host}:{port}"
        self._listen_ns = to_ns(listen_s)
        self._index_of: dict[str, int] = {}
        self._detector_of: dict[str, int] = {}  # by electrode
        self._first: Block | None = None
        self._timeline = Timeline(setup.name, setup.protocol.step_ns, self._unit_of)
        self._fault = ""
        self._alarm = ""
        self._obstacle = ""  # why the messages since the last block gave no new one
        self._reported: dict[str, Health] = {}  # by part
        self._renumbering = Renumbering()
        self._sorted_ids: list[int] = []  # of `units`
        self._replaced: list[str] = []  # the units that were lately renumbered
        self._replaced_until_ns = now_ns
        self._connected_ns = self._heard_ns = now_ns
        self._alarm_until_ns = self._answered_until_ns = self._heartbeat_due_ns = now_ns
        self.units: list[Unit] = []
        self.started = False

    def take(self, frames: list[bytes], now_ns: int) -> list[FromSource]:
        """Take one of the plugin's messages. If it ends a block of samples, give that block's."""
        try:
            number, item = decode(frames)
        except UnreadableError as error:
            self._drop(GapCause("a message from Open Ephys was malformed", str(error)))
            return []
        if self._first is None and isinstance(item, Block):
            self._first = item
        if item and self._first and item.stream != self._first.stream:
            # Another stream's electrodes may have the same names, and are other neurons.
            remedy = f'Select the stream "{self._first.stream}" in the ZMQ Interface again.'
            self._drop(GapCause("the stream was changed", remedy))
            return []
        if not isinstance(item, Block):
            self._obstacle = f"Events come, but no samples. {_SELECT_CHANNEL}"
        if messages := self._timeline.take(number, item, now_ns):
            self._heard_ns = now_ns
            self._obstacle = ""
            if isinstance(messages[0], Gap) and (cause := self._timeline.last_cause):
                self._alarm = cause.alarm
                self._alarm_until_ns = now_ns + GAP_ALARM_NS
            if self.started and isinstance(batch := messages[-1], Spikes):
                messages[-1:-1] = self._watch_numbers(batch, now_ns)
        return messages

    def take_waveforms(self) -> list[Waveforms]:
        """Give the waveforms of the spikes that were sent, if they are due."""
        return self._timeline.waveforms.take_due()

    def knows_units(self, now_ns: int) -> bool:
        """Whether it has listened long enough."""
        limit_ns = self._listen_ns
        if self._first and not self._index_of.keys() >= {*self._setup.named_units}:
            limit_ns *= _TARGET_PATIENCE
        return now_ns - self._connected_ns >= limit_ns

    @property
    def heard_nothing(self) -> bool:
        return not (self._first or self._obstacle)

    def check(self, is_heartbeat_port: bool, now_ns: int) -> None:
        """After listening: raise if no session could run on what was heard."""
        if self._fault:
            raise BmiloopError(f"{self._name}: {self._fault}")
        if is_heartbeat_port:
            raise InputError(
                f"{self._name}: This is the ZMQ Interface's heartbeat port. Give its data port, "
                f"{self._port - 1}."
            )
        if not self._first:
            raise BmiloopError(f"{self._name}: {self._explain_silence(now_ns)}")

    def start(self, now_ns: int) -> None:
        """Begin the session on a new connection. Its time starts with the next block."""
        self._timeline = Timeline(self._setup.name, self._setup.protocol.step_ns, self._unit_of)
        self._heard_ns = now_ns
        self.started = True
        self.note_reconnection(now_ns)

    def wants_reconnection(self, now_ns: int) -> bool:
        """Whether to connect anew, since a subscriber cannot tell that its peer has rebooted."""
        return now_ns - max(self._heard_ns, self._connected_ns) > _RECONNECT_EVERY_NS

    def note_reconnection(self, now_ns: int) -> None:
        """The caller has connected anew, and the plugin should be greeted at once."""
        self._connected_ns = self._heartbeat_due_ns = now_ns

    def wants_heartbeat(self, now_ns: int) -> bool:
        """Whether to tell the plugin now that we are still here."""
        return now_ns >= self._heartbeat_due_ns

    def note_heartbeat(self, now_ns: int) -> None:
        """A heartbeat was sent."""
        self._heartbeat_due_ns = now_ns + _HEARTBEAT_EVERY_NS

    def note_answer(self, now_ns: int) -> None:
        """The plugin answered a heartbeat, so it is there even if it sends no data."""
        self._answered_until_ns = now_ns + _ANSWER_LASTS_NS

    def report(self, now_ns: int) -> list[Health]:
        """Give each part of the source's health that has changed."""
        parts = self._health(now_ns), self._describe_lines(), self._judge_numbers(now_ns)
        news = [h for h in parts if h != self._reported.get(h.part, Health(h.part, "ok"))]
        self._reported |= {health.part: health for health in news}
        return news

    def _watch_numbers(self, batch: Spikes, now_ns: int) -> list[Gap]:
        """A new number on an electrode changes what its units are, even if it replaces none."""
        gaps = []
        for time_ns, index in zip(batch.time_ns.tolist(), batch.unit.tolist(), strict=True):
            unit, number = self.units[index], self._sorted_ids[index]
            if number and self._renumbering.take(unit.electrode, number, time_ns):
                reason = f"{unit.name} appeared, so its electrode may have been sorted anew"
                gaps.append(Gap(batch.source, time_ns, time_ns + 1, reason, unit.electrode))
        for electrode, old, new in self._renumbering.take_replaced(batch.watermark_ns):
            self._replaced.append(f"{electrode}#{old} (perhaps #{new} now)")
            self._replaced_until_ns = now_ns + _RENUMBERED_LASTS_NS
        return gaps

    def _judge_numbers(self, now_ns: int) -> Health:
        part = f"{self._setup.name} sorting"
        if now_ns >= self._replaced_until_ns:
            self._replaced.clear()
            return Health(part, "ok")
        text = (
            f"The Spike Sorter seems to have renumbered {list_names(self._replaced, most=3)}. If "
            "the target is among them, name it anew."
        )
        return Health(part, "alarm", text)

    def _describe_lines(self) -> Health:
        """Which processor's lines came first is chance, so with several the session must say."""
        part, signals = f"{self._setup.name} TTL", self._timeline.signals
        if len(signals) < 2:
            return Health(part, "ok")
        places = ", ".join(f"processor {node} as {name}" for node, name in signals.items())
        return Health(part, "ok", f"TTL lines are logged from {places}.")

    def _drop(self, cause: GapCause) -> None:
        self._timeline.note_loss(cause)
        self._obstacle = cause.remedy

    def _unit_of(self, spike: Spike) -> int:
        if self._detector_of.setdefault(spike.electrode, spike.source_node) != spike.source_node:
            self._fault = (
                f'Two Spike Detectors have had an electrode named "{spike.electrode}", so their '
                "spikes are mixed. Rename one, and start a new session."
            )
        name = f"{spike.electrode}#{spike.sorted_id}"
        if name not in self._index_of:
            self._index_of[name] = len(self.units)
            # In Blackrock's numbering 255 is noise, but here it is a unit like any other.
            kind: UnitKind = "sorted" if spike.sorted_id else "unsorted"
            self.units.append(Unit(name, spike.electrode, kind))
            self._sorted_ids.append(spike.sorted_id)
        return self._index_of[name]

    def _explain_silence(self, now_ns: int) -> str:
        if self._obstacle:
            return self._obstacle
        if now_ns < self._answered_until_ns:
            return f"The plugin answers, but sends nothing. Start acquisition. {_SELECT_CHANNEL}"
        return (
            "Nothing answers. Check that the GUI is running, that this is the data port shown in "
            "its ZMQ Interface plugin (not the Event Broadcaster's), and that it is not firewalled."
        )

    def _health(self, now_ns: int) -> Health:
        part = self._setup.name
        if self._fault:
            return Health(part, "fault", f"{self._name}: {self._fault}")
        if now_ns - self._heard_ns > _SILENCE_NS:
            alarm = self._explain_silence(now_ns)
        elif now_ns < self._alarm_until_ns:
            alarm = self._alarm
        elif not self.units:
            alarm = "No spike has come. Put a Spike Detector before the ZMQ Interface."
        else:
            assert self._first
            stream = f'stream "{self._first.stream}" at {self._first.sample_rate:g} Hz'
            return Health(part, "ok", f"{self._name}, {stream}.")
        return Health(part, "alarm", f"{self._name}: {alarm}")
