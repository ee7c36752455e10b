"""The emulated server's side of one connection: framing, and when to hang up. It does no I/O."""

from bmiloop.clock import NS_PER_S

from .server import CommandError, Server

_MOST_ERRORS = 5  # in a row
_MOST_READS = 3  # for one line
_LONGEST_IDLE_NS = 10 * NS_PER_S
_MOST_WAITING_BYTES = 1 << 20


class Worker:
    """Answers one client's requests in turn. Send its `outbox`, and close it once it `hangs_up`."""

    def __init__(self, server: Server, now_ns: int) -> None:
        self._server = server
        self._inbox = b""
        self._n_reads = self._n_errors = self._n_naps = 0
        self._active_ns = now_ns
        self.outbox = bytearray()
        self.wake_ns: int | None = None  # while it naps in a fetch

    def take(self, data: bytes) -> None:
        """Take what one read of the socket gave."""
        self._inbox += data
        self._n_reads = 0 if b"\n" in data else self._n_reads + bool(data)

    def work(self, now_ns: int) -> None:
        """Answer the next request, if it is whole and the last answer has left."""
        line, is_whole, rest = self._inbox.partition(b"\n")
        if not is_whole or self.outbox or now_ns < (self.wake_ns or 0):
            return
        if words := line.decode(errors="replace").split():
            try:
                answer = self._server.answer(words, self._n_naps, now_ns)
            except CommandError as error:
                self._n_errors += 1
                self.outbox += f"ERROR {error}\n".encode()
            else:
                if isinstance(answer, int):
                    self._n_naps, self.wake_ns = self._n_naps + 1, now_ns + answer
                    return
                self._n_errors = 0
                self.outbox += answer
                self.outbox += b"OK\n"
        self._inbox, self._n_naps, self._active_ns = rest, 0, now_ns
        self.wake_ns = now_ns if b"\n" in rest else None

    def hangs_up(self, now_ns: int) -> bool:
        """Whether the real server would have had enough of this client."""
        return (
            self._n_errors >= _MOST_ERRORS
            or self._n_reads >= _MOST_READS
            or len(self._inbox) > _MOST_WAITING_BYTES
            or now_ns - self._active_ns > _LONGEST_IDLE_NS
        )
