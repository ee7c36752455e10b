"""Text files as people save them: in any of the usual encodings, with any line ends."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from bmiloop.errors import InputError

# The guesses for a file that is not Unicode, since it does not say which code page it is in.
# Latin-1 is the fallback, because it accepts the five bytes that Windows-1252 does not.
CODE_PAGES = ("cp1252", "latin-1")

_BLOCK_SIZE = 1 << 18
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Without a byte-order mark, UTF-16 and UTF-32 are told by which of every four bytes are often zero.
_ZERO_PATTERNS: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}


def read_text(path: Path, *, max_bytes: int) -> str:
    """The whole of a small file, with every line end turned into a newline."""
    with open_input(path) as file:
        if len(file.read(max_bytes + 1)) > max_bytes:
            raise InputError(
                f"{path} is larger than the limit of {max_bytes:,} bytes. "
                "Check that it is the file you meant."
            )
    return "".join(stream_text(path, detect_encoding(path)))


def stream_text(path: Path, encoding: str) -> Iterator[str]:
    """The file in pieces of bounded size, with every line end turned into a newline."""
    not_text = (
        f"{path} is not a text file, or is damaged: it holds NUL bytes or broken characters. "
        "Save it as plain text in UTF-8."
    )
    with _explaining_failure(path), path.open(encoding=encoding) as file:
        try:
            while text := file.read(_BLOCK_SIZE):
                if "\0" in text:
                    raise InputError(not_text)
                yield text
        except UnicodeError:
            raise InputError(not_text) from None


def detect_encoding(path: Path) -> str:
    """The Unicode encoding that the file is in, or else one of CODE_PAGES."""
    with open_input(path) as file:
        return _evident_encoding(file.read(4096)) or next(
            encoding for encoding in ("utf-8", *CODE_PAGES) if _decodes(file, encoding)
        )


def looks_western(text: str) -> bool:
    """Whether text that was read in one of CODE_PAGES looks as if that guess was right.

    Western words have a few accents among plain letters. Cyrillic or Greek, misread, gives words
    of nothing but accents and symbols.
    """
    words = (word for word in re.split(r"[\x00-@\[-`{-\x7f]+", text) if not word.isascii())
    return all(
        re.sub("[\u2013\u2018\u2019\u00b0]", "x", word).isalpha()
        and len(word) <= 2 * len(word.encode("ascii", "ignore")) + 1
        for word in words
    )


def is_text(head: bytes) -> bool:
    """Whether a file that begins with these bytes could be text."""
    return b"\0" not in head or _evident_encoding(head) is not None


def reads_as_text(head: bytes) -> bool:
    """A stricter `is_text`, for telling text from samples, which can pass for UTF-16."""
    text = head.decode(_evident_encoding(head) or "latin-1", "replace")
    return len(re.findall(r"[\x00-\x08\x0e-\x1f\uff00-\uffff]", text)) <= len(text) // 50


@contextmanager
def open_input(path: Path) -> Iterator[BinaryIO]:
    """Open a file that the user named. Whatever prevents reading it is an InputError."""
    with _explaining_failure(path):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a pipe or a device. Save its contents to a file first.")
        with path.open("rb") as file:
            yield file


@contextmanager
def _explaining_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. "
            "Check the path and its permissions, and close any program that has it open."
        ) from error


def _evident_encoding(head: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    zeros = tuple(head[place::4].count(0) > len(head) / 16 for place in range(4))
    return _ZERO_PATTERNS.get(zeros)


def _decodes(file: BinaryIO, encoding: str) -> bool:
    """Whether all of the file is valid in this encoding: its only accent may come at the end."""
    file.seek(0)
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        while block := file.read(_BLOCK_SIZE):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True
