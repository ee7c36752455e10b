"""The checksummed lines that pass between host and board. The sketch lists them."""

import re
from binascii import crc_hqx

_LINE = re.compile(rb"\$([A-Z]+(?: \d{1,10})*)\*([0-9A-F]{4})\Z")
_LONGEST_LINE = 64

Line = tuple[str, list[int]]


def encode_line(word: str, *numbers: int) -> bytes:
    """Make a line, such as `$PING 7*CRC`."""
    body = " ".join([word, *map(str, numbers)]).encode()
    return b"$%s*%04X\n" % (body, crc_hqx(body, 0xFFFF))


class LineReader:
    """Puts lines together from bytes that arrive in pieces of any size."""

    def __init__(self) -> None:
        self._unfinished = b""

    def take(self, data: bytes) -> list[Line]:
        """The lines that these bytes complete, without the garbled ones."""
        *texts, rest = (self._unfinished + data).split(b"\n")
        self._unfinished = rest[-_LONGEST_LINE:]
        lines = []
        for match in filter(None, map(_LINE.search, texts)):
            if crc_hqx(match[1], 0xFFFF) == int(match[2], 16):
                word, *numbers = match[1].decode().split()
                lines.append((word, list(map(int, numbers))))
        return lines
