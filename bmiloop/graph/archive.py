"""What a session has recorded so far: from its folder, or on another machine, over TCP."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import islice
from pathlib import Path
from threading import Event, Thread
from time import monotonic
from typing import Protocol

import msgspec
from msgspec import Struct

from bmiloop.codec import decoder, encode
from bmiloop.errors import BmiloopError
from bmiloop.graph.plan import Plan, read_plan
from bmiloop.graph.sockets import Endpoints, Socket, drain, offer, serve_one
from bmiloop.messages import Entry, Samples
from bmiloop.rig.wiring import REMOTE, Wiring
from bmiloop.session.layout import ENTRY_TYPES, TEMPLATES, Meta
from bmiloop.session.log import SessionLog

AT_ONCE = 3000
_MOST_SPIKES = 500_000
_PATIENCE_S = 5
# Samples are most of a session's entries, and only the newest are worth showing.
_HISTORY = [kind for kind in ENTRY_TYPES if kind is not Samples]


class Page(Struct, frozen=True):
    """A run of the log, from `first_seq` up to `next_seq`, and whether there is more."""

    first_seq: int
    next_seq: int
    entries: list[Entry]
    more: bool


class Cover(Struct, frozen=True):
    """What a viewer on another machine must know before the first page."""

    folder: str
    meta: Meta
    wiring: Wiring
    templates: bytes = b""  # the session's copy, for a source on another machine


class Archive(Protocol):
    """Gives a viewer the part of the log that it has missed."""

    def read(self, first_seq: int) -> Page | None:
        """The page that begins here, or None if it has not come yet. This never takes long."""


class FolderArchive:
    """Reads the pages from the session's folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def read(self, first_seq: int) -> Page:
        """The page that begins here."""
        entries, next_seq, n_spikes = [], first_seq, 0
        with closing(SessionLog(self._folder)) as log:
            for seq, entry in islice(log.entries(_HISTORY, first_seq), AT_ONCE):
                entries.append(entry)
                next_seq, n_spikes = seq + 1, n_spikes + len(getattr(entry, "unit", ()))
                if n_spikes > _MOST_SPIKES:
                    break
        return Page(
            first_seq, next_seq, entries, len(entries) == AT_ONCE or n_spikes > _MOST_SPIKES
        )


class LiveArchive:
    """Reads the pages of a session that runs on this machine, wherever its folder has gone."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def read(self, first_seq: int) -> Page:
        """The page that begins here."""
        with suppress(OSError):  # Once the session is over, it stays where it last was.
            self._plan = read_plan(Path(self._plan.private))
        return FolderArchive(Path(self._plan.folder)).read(first_seq)


class RemoteArchive:
    """Asks the rig for the pages, over TCP."""

    def __init__(self, socket: Socket, address: str) -> None:
        self._socket = socket
        self._asked: tuple[int, float] = -1, 0.0
        offer(socket, encode(None))
        if not socket.poll(_PATIENCE_S * 1000):
            raise BmiloopError(
                f"No session answers at {address}. Check that it runs with --listen, that its "
                "three ports are open, and that this key was made together with the rig's."
            )
        self.cover: Cover = decoder(Cover).decode(socket.recv())

    def read(self, first_seq: int) -> Page | None:
        """Ask for the page that begins here, and give it if it has come."""
        if self._asked[0] != first_seq or monotonic() - self._asked[1] > _PATIENCE_S:
            offer(self._socket, encode(first_seq))
            self._asked = first_seq, monotonic()
        for page in map(decoder(Page).decode, drain(self._socket)):
            if page.first_seq == first_seq:
                self._asked = -1, 0.0
                found: Page = page
                return found
        return None


def _read_templates(plan: Plan) -> bytes:
    if any(source.address == REMOTE for source in plan.wiring.sources.values()):
        with suppress(FileNotFoundError):
            return (Path(plan.folder) / TEMPLATES).read_bytes()
    return b""


@contextmanager
def serve_archive(plan: Plan, remote: Endpoints) -> Iterator[None]:
    """Answer other machines from a thread of the supervisor, so that the loop is not slowed."""
    archive, done = LiveArchive(plan), Event()
    with closing(SessionLog(Path(plan.folder))) as log:
        cover = Cover(plan.folder, log.meta, plan.wiring, _read_templates(plan))

    def answer(socket: Socket) -> None:
        while not done.is_set():
            if socket.poll(100):
                peer, *frames = socket.recv_multipart()
                with suppress(msgspec.DecodeError, BmiloopError, OverflowError):
                    first_seq = decoder(int | None).decode(frames[0])
                    page = cover if first_seq is None else archive.read(first_seq)
                    socket.send_multipart([peer, encode(page)])

    with serve_one(remote) as socket:
        (thread := Thread(target=answer, args=[socket])).start()
        try:
            yield
        finally:
            done.set()
            thread.join()
