"""A running session or a saved one, as the console sees it."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from contextlib import ExitStack, closing
from itertools import takewhile
from pathlib import Path
from time import monotonic
from typing import cast

from bmiloop.errors import BmiloopError
from bmiloop.graph.archive import FolderArchive, RemoteArchive
from bmiloop.graph.client import open_client
from bmiloop.graph.follower import Follower
from bmiloop.graph.plan import find_plan
from bmiloop.graph.sockets import Endpoints, connect
from bmiloop.graph.wire import Reply, Status
from bmiloop.messages import Command, CommandName, Phase, Samples, Side, Spikes, Tick, Trial
from bmiloop.protocol import Protocol
from bmiloop.session.layout import Meta
from bmiloop.session.log import SessionLog

from .recent import KEPT_NS, RecentSpikes
from .record import Record
from .screen import Screen

_ASK_EVERY_S = 0.1
_ANSWER_LIMIT_S = 1.5
_SEEN = Spikes, Tick, Phase, Trial


class Feed(ABC):
    def __init__(self, folder: Path, meta: Meta) -> None:
        self.folder, self.meta, self.protocol = folder, meta, Protocol.model_validate(meta.protocol)
        self.record = Record()
        self.recent = self.record.recent
        self.screen = Screen(self.protocol)
        self.status: Status | None = None
        self.now_ns = 0
        self.loading = True

    @abstractmethod
    def refresh(self) -> None: ...

    def close(self) -> None:  # noqa: B027
        pass

    @property
    def target_units(self) -> list[int]:
        return self.record.indices(self.status.members if self.status else ())

    @property
    def summed_members(self) -> dict[str, int] | None:
        """The target's units with their signs, unless its count is more than their sum."""
        if self.protocol.word.units or self.protocol.custom.units:
            return None
        return self.status.members if self.status else {}


class LiveFeed(Feed):
    def __init__(self, endpoints: Endpoints, folder: Path | None) -> None:
        """With no folder, the session is on another machine."""
        with ExitStack() as stack:
            view = stack.enter_context(connect(endpoints, to="view"))
            self._client = stack.enter_context(open_client(endpoints))
            self.is_local = folder is not None
            if folder:
                super().__init__(*_read_header(folder))
                self._follower = Follower(FolderArchive(folder), view)
            else:
                archive = RemoteArchive(
                    stack.enter_context(connect(endpoints, to="archive")), endpoints.hub
                )
                super().__init__(Path(archive.cover.folder), archive.cover.meta)
                self._follower = Follower(archive, view)
            self._sockets = stack.pop_all()
        self._asked_at = 0.0
        self._unanswered_since: float | None = None
        self.answers: list[Reply] = []  # to commands, until the window has shown them

    @property
    def unanswered(self) -> bool:
        since_s = self._unanswered_since
        return since_s is not None and self._asked_at - since_s > _ANSWER_LIMIT_S

    def send(self, name: CommandName, argument: str = "") -> None:
        self._client.send(Command(name, argument, "console"), _ANSWER_LIMIT_S)

    def refresh(self) -> None:
        now_s = monotonic()
        self.record.absorb(entries := self._follower.take())
        for entry in entries:
            self.screen.absorb(entry, now_s)
        self.now_ns, self.loading = self.record.now_ns, self._follower.behind
        for reply in self._client.take_replies():
            self.status, self._unanswered_since = reply.status, None
            self.answers += [reply] * bool(reply.text)
        if now_s - self._asked_at > _ASK_EVERY_S:
            self._client.send()
            self._asked_at, self._unanswered_since = now_s, self._unanswered_since or now_s

    def close(self) -> None:
        self._sockets.close()


class SavedFeed(Feed):
    def __init__(self, folder: Path) -> None:
        super().__init__(*_read_header(folder))
        self._follower = Follower(FolderArchive(self.folder), None)

    def refresh(self) -> None:
        if self.loading:
            self.record.absorb(self._follower.take())
            self.loading = self._follower.behind

    def seek(self, position: int) -> None:
        """Show the session as it was at this tick."""
        record = self.record
        if not record.tick_ns:
            return
        self.now_ns = record.tick_ns[position]
        with closing(SessionLog(self.folder)) as log:
            query = "SELECT ifnull(max(seq), 0) FROM ticks WHERE time_ns < ?"
            ((first_seq,),) = log.query(query, self.now_ns - KEPT_NS)
            ((hand_seq,),) = log.query(query, self.now_ns)
            streams = log.entries(_SEEN, first_seq), log.entries([Samples, Tick], hand_seq)
            entries = [
                entry
                for stream in streams
                for _, entry in takewhile(lambda e: not _is_later(e[1], self.now_ns), stream)
            ]
        self.recent, self.screen = RecentSpikes(), Screen(self.protocol)
        if batches := [entry for entry in entries if isinstance(entry, Spikes)]:
            self.recent.add(batches)
        for entry in entries:
            self.screen.absorb(entry, 0)
        self.status = self._status(next(e for e in reversed(entries) if isinstance(e, Tick)))

    def _status(self, tick: Tick) -> Status:
        record = self.record
        rewards = record.rewards[
            : bisect_right(record.rewards, tick.time_ns, key=lambda r: r.time_ns)
        ]
        start_ns = next((b.start_ns for b in record.blocks if b.label == tick.block), tick.time_ns)
        sides = [event.value for event in record.sides if event.time_ns <= tick.time_ns]
        volumes_ml = [reward.volume_ml or 0 for reward in rewards]
        return Status(
            state="finished",
            tick=tick,
            phase=self.screen.phase,
            block_ns=tick.time_ns - start_ns,
            target=record.target_at(tick.time_ns) or record.target_at(record.now_ns),
            members=record.members_at(tick.time_ns) or record.members_at(record.now_ns),
            side=cast(Side, sides[-1]) if sides else self.protocol.rule.side,
            threshold_hz=tick.threshold_hz,
            automatic=False,
            rewards=len(rewards),
            volume_ml=sum(volumes_ml) if self.protocol.reward.calibration else None,
            alarms=[],
            remarks=[h for h in record.health.values() if h.level == "ok" and h.text],
        )


def _is_later(entry: object, time_ns: int) -> bool:
    return isinstance(entry, Tick) and entry.time_ns > time_ns


def _read_header(path: Path) -> tuple[Path, Meta]:
    with closing(SessionLog(path)) as log:
        return log.folder, log.meta


def open_feed(session: Path | Endpoints) -> Feed:
    if isinstance(session, Endpoints):
        return LiveFeed(session, None)
    try:
        plan = find_plan(session)
    except BmiloopError:
        return SavedFeed(session)
    return LiveFeed(plan.endpoints, session)
