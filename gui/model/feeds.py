"""A running session or a saved one, as the console sees it."""

from abc import ABC, abstractmethod
from contextlib import ExitStack, closing
from itertools import takewhile
from pathlib import Path
from time import monotonic
from typing import ClassVar

from msgspec.structs import replace
from typing_extensions import override

from bmiloop.clock import NS_PER_S, format_duration
from bmiloop.engine.rule import make_goal
from bmiloop.errors import BmiloopError
from bmiloop.graph.archive import Archive, FolderArchive, LiveArchive
from bmiloop.graph.client import Client, open_client
from bmiloop.graph.follower import Follower
from bmiloop.graph.plan import Plan, find_plan
from bmiloop.graph.remote_archive import RemoteArchive
from bmiloop.graph.sockets import Endpoints, connect
from bmiloop.graph.wire import Portraits, Reply, Status
from bmiloop.messages import Command, CommandName, Entry, Phase, Samples, Spikes, Tick, Trial
from bmiloop.protocol import Protocol
from bmiloop.protocol.changes import with_logged
from bmiloop.protocol.schema import Block
from bmiloop.session.layout import Meta
from bmiloop.session.log import SessionLog

from .hand import RecentHand
from .readings import RecentReadings, WhatIf
from .recent import KEPT_NS, RecentSpikes
from .record import LogLine, Record
from .screen import Screen
from .statuses import PastStatuses
from .waveforms import SavedWaveforms

NO_ANSWER = "The engine does not answer. Nothing shown here is current."

_ASK_EVERY_S = 0.1
_ANSWER_LIMIT_S = 1.5
_HAND_NS = 10 * NS_PER_S  # as much of the hand as the console plots
_WORK_PER_REFRESH_S = 0.03  # short enough that the window still answers the mouse


class Feed(ABC):
    """All that the console's panels draw: a session's record, and the moment that is shown."""

    no_waveforms: ClassVar[str]  # what to say if no unit has any

    def __init__(self, folder: Path, meta: Meta) -> None:
        self.folder = folder
        self.meta = meta
        self.first_protocol = Protocol.model_validate(meta.protocol)
        self.record = Record()
        self.loading = True
        # The rest describes the moment that is shown. In a saved session it may have no status.
        self.now_ns = 0
        self.protocol = self.first_protocol  # with the changes that are in force
        self._changed: dict[str, str] = {}
        self.hand = RecentHand()
        self.status: Status | None = None
        self.tick: Tick | None = None
        self.recent = self.record.recent
        self.screen = Screen(self.protocol)
        self.readings = RecentReadings(self.protocol, self.record, None, {})

    @abstractmethod
    def refresh(self, now_s: float) -> None:
        """Take in what is new, without waiting. `now_s` is on the host's monotonic clock."""

    @abstractmethod
    def look(self, units: list[int]) -> Portraits | None:
        """These units' waveforms. A running session gives its last answer, and asks again."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the session."""

    @property
    def target(self) -> str | None:
        return self.readings.target

    @property
    def members(self) -> dict[str, int]:
        """The target's units, each with its sign."""
        return dict(self.readings.members)

    @property
    def target_units(self) -> list[int]:
        """The target's units, as indices into the record's."""
        return self.record.indices(self.members)

    @property
    def summed_members(self) -> dict[str, int] | None:
        """As `members`, or None if the target's count is not simply their sum."""
        return self.members if self.protocol.is_summed else None

    @property
    def rate_can_be_negative(self) -> bool:
        return bool(self.protocol.ensemble.down or self.protocol.custom.units)

    @property
    def block(self) -> Block | None:
        """The running block, as the protocol has it."""
        return self.protocol.find_block(self.tick.block) if self.tick else None

    @property
    def next_block(self) -> Block | None:
        to_come = self.status.outlook.to_come if self.status else []
        return self.protocol.find_block(to_come[0]) if to_come else None

    @property
    def threshold_hz(self) -> float | None:
        if self.status:
            return self.status.threshold_hz
        return self.tick.threshold_hz if self.tick else None

    def what_if(self, threshold_hz: float) -> WhatIf | None:
        """What this threshold would have earned in the last minute, under the running block."""
        if not (self.status and self.tick):
            return None
        goal = make_goal(self.protocol, self.status.side, threshold_hz)
        return self.readings.what_if(self.protocol, goal, self.tick.block, self.meta.seed)

    def _follow_settings(self, changed: dict[str, str]) -> None:
        if changed != self._changed:
            self._changed, self.protocol = changed, with_logged(self.first_protocol, changed)


class LiveFeed(Feed):
    """A running session, which can be steered. `sockets` are closed together with the feed."""

    no_waveforms = "The source sends no waveforms."

    def __init__(
        self,
        folder: Path,
        meta: Meta,
        follower: Follower,
        client: Client,
        sockets: ExitStack,
        is_local: bool,
    ) -> None:
        super().__init__(folder, meta)
        self._follower = follower
        self._client = client
        self._sockets = sockets
        self.is_local = is_local  # False if the folder is on another machine
        self._asked_s: float | None = None
        self._unanswered_since_s: float | None = None
        self.unanswered = False
        self.answers: list[Reply] = []  # to commands, until the window has shown them

    def send(self, name: CommandName, argument: str = "") -> None:
        """Send a command. It expires unless the engine takes it soon."""
        self._client.send(Command(name, argument, "console"), _ANSWER_LIMIT_S)

    @override
    def refresh(self, now_s: float) -> None:
        entries = self._follower.take()
        self.record.absorb(entries)
        for entry in entries:
            self.screen.absorb(entry, now_s)
            self.hand.absorb(entry)
        self.now_ns = self.record.now_ns
        self.loading = self._follower.behind
        self._follow_status(now_s)
        if self.status and not self.loading:
            target, members = self.status.target, self.status.members
            if target != self.target:
                self.readings = RecentReadings(self.protocol, self.record, target, members)
            self.readings.advance(self.recent, self.now_ns)

    @override
    def look(self, units: list[int]) -> Portraits | None:
        self._client.look(units)
        return self._client.portraits

    @override
    def close(self) -> None:
        self._sockets.close()

    def _follow_status(self, now_s: float) -> None:
        for reply in self._client.take_replies():
            self.status, self.tick = reply.status, reply.status.tick
            self._follow_settings(reply.status.changed)
            self._unanswered_since_s = None
            self.unanswered = False
            if reply.text:
                self.answers.append(reply)
        if self._asked_s is None or now_s - self._asked_s > _ASK_EVERY_S:
            self._client.send()
            self._asked_s = now_s
            if self._unanswered_since_s is None:
                self._unanswered_since_s = now_s
            was_answering = self.status and not (self.unanswered or self.record.finished)
            self.unanswered = now_s - self._unanswered_since_s > _ANSWER_LIMIT_S
            if was_answering and self.unanswered:  # the one alarm that the engine cannot log
                self.record.log.append(LogLine(self.now_ns, f"FAULT: {NO_ANSWER}", is_alarm=True))


class SavedFeed(Feed):
    """A session that has ended, shown at whichever tick is sought.

    The record is loaded first, so that there is soon something to look at. The engine is then
    run over the log, a little at each refresh, to find each tick's status.
    """

    no_waveforms = "This session has no waveforms."

    def __init__(self, path: Path) -> None:
        with closing(SessionLog(path)) as log:
            super().__init__(log.folder, log.meta)
        self._follower = Follower(FolderArchive(self.folder), None)
        self.statuses = PastStatuses(self.folder)
        self._waveforms = SavedWaveforms(self.folder)

    @property
    def notice(self) -> str:
        """What the operator should know about ticks that have no status, if there are any."""
        record, n_known = self.record, len(self.statuses)
        if self.loading:
            return ""
        if not self.statuses.done:
            return f"Running the rules over the log: {n_known / max(len(record.tick_ns), 1):.0%}."
        if not self.statuses.problem or n_known >= max(len(record.tick_ns), 1):
            return self.statuses.problem
        since = ""
        if n_known:
            since = f" from {format_duration(record.tick_ns[n_known] - record.origin_ns)} on"
        return f"Only what was logged is shown{since}. {self.statuses.problem}"

    @override
    def refresh(self, now_s: float) -> None:
        if self.loading:
            self.loading = False  # and so it stays, if the rest of the log cannot be read
            self.record.absorb(self._follower.take())
            self.loading = self._follower.behind
            return
        until_s = monotonic() + _WORK_PER_REFRESH_S
        while not self.statuses.done:
            self.statuses.advance()
            if monotonic() > until_s:
                return

    @override
    def look(self, units: list[int]) -> Portraits:
        return self._waveforms.look(units, self.now_ns)

    @override
    def close(self) -> None:
        self.statuses.close()

    def seek(self, position: int) -> None:
        """Show the session as it was at the tick that has this position in the record."""
        record = self.record
        if not record.tick_ns:
            return
        self.now_ns = record.tick_ns[position]
        with closing(SessionLog(self.folder)) as log:
            entries = self._read_last_minute(log)
        changes = (each for each in record.settings if each.time_ns <= self.now_ns)
        self._follow_settings({each.key: each.value for each in changes})
        self.recent, self.screen, self.hand = RecentSpikes(), Screen(self.protocol), RecentHand()
        if batches := [entry for entry in entries if isinstance(entry, Spikes)]:
            self.recent.add(batches)
        for entry in entries:
            self.screen.absorb(entry, 0)
            self.hand.absorb(entry)
        self.tick = next(entry for entry in reversed(entries) if isinstance(entry, Tick))
        self.status = self.statuses.at(position, self.tick)
        self.readings = RecentReadings(self.protocol, record, *self._target_to_show(position))
        self.readings.advance(self.recent, self.now_ns)

    def _target_to_show(self, position: int) -> tuple[str | None, dict[str, int]]:
        if self.status and self.status.target:
            return self.status.target, self.status.members
        # Until a target is drawn, show the one that the session ended with: this is its baseline.
        record = self.record
        target = record.target_of_tick(position) or record.target_at(record.now_ns)
        return target, record.members_of(target)

    def _read_last_minute(self, log: SessionLog) -> list[Entry]:
        """The entries up to the tick that is shown, with only the hand's last seconds."""
        # SQL checks no value. Asked in this way, a garbled time only makes the reading longer.
        first_tick_from = "(SELECT min(seq) FROM ticks WHERE time_ns >= ?)"
        last_tick_before = f"(SELECT max(seq) FROM ticks WHERE seq < {first_tick_from})"
        # A batch of spikes may cover several ticks, and comes before them in the log.
        ((first_seq,),) = log.query(
            f"SELECT ifnull(max(seq), 0) FROM spikes WHERE seq < {last_tick_before}",
            self.now_ns - KEPT_NS,
        )
        ((hand_seq,),) = log.query(f"SELECT ifnull({last_tick_before}, 0)", self.now_ns - _HAND_NS)
        entries: list[Entry] = []
        for numbered in (
            log.entries([Spikes, Tick, Phase, Trial], first_seq),
            log.entries([Samples, Tick], hand_seq),
        ):
            entries += takewhile(self._is_past, (entry for _, entry in numbered))
        return entries

    def _is_past(self, entry: Entry) -> bool:
        return not (isinstance(entry, Tick) and entry.time_ns > self.now_ns)


def open_feed(session: Path | Endpoints) -> Feed:
    """The feed of a session's folder, or of a session that runs on another machine."""
    if isinstance(session, Endpoints):
        return _attach(session, None)
    try:
        plan = find_plan(session)
    except BmiloopError:
        return SavedFeed(session)
    return _attach(plan.endpoints, replace(plan, folder=str(session)))


def _attach(endpoints: Endpoints, plan: Plan | None) -> LiveFeed:
    """Connect to a running session. With no plan, its past comes over the network too."""
    with ExitStack() as stack:
        view = stack.enter_context(connect(endpoints, to="view"))
        client = stack.enter_context(open_client(endpoints))
        archive: Archive
        if plan:
            with closing(SessionLog(Path(plan.folder))) as log:
                folder, meta = log.folder, log.meta
            archive = LiveArchive(plan)
        else:
            socket = stack.enter_context(connect(endpoints, to="archive"))
            archive = remote = RemoteArchive(socket, endpoints.hub)
            folder, meta = Path(remote.cover.folder), remote.cover.meta
        follower = Follower(archive, view)
        return LiveFeed(folder, meta, follower, client, stack.pop_all(), is_local=plan is not None)
