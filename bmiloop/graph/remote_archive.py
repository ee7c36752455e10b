"""What a session has recorded so far, for a viewer on another machine: both ends, over TCP."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from threading import Event, Thread
from time import monotonic

import msgspec
from msgspec import Struct

from bmiloop.codec import decoder, encode
from bmiloop.errors import BmiloopError
from bmiloop.graph.archive import LiveArchive, Page
from bmiloop.graph.plan import Plan
from bmiloop.graph.sockets import Endpoints, Socket, drain, offer, serve_one
from bmiloop.rig.wiring import REMOTE, Wiring
from bmiloop.session.layout import TEMPLATES, Meta
from bmiloop.session.log import SessionLog

_PATIENCE_S = 5


class Cover(Struct, frozen=True):
    """What a viewer on another machine must know before the first page."""

    folder: str
    meta: Meta
    wiring: Wiring
    templates: bytes = b""  # the session's copy, for a source on another machine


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
