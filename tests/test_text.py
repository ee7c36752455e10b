import codecs
import os
import subprocess
import sys

import pytest

from bmiloop.errors import InputError
from bmiloop.text import read_text
from support.needs import require

TEXT = "# Zoë\N{RIGHT SINGLE QUOTATION MARK}s rig, 40 µl\nthreshold_hz = 25\n"
UNICODE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


def read(tmp_path, content, max_bytes=1 << 20):
    path = tmp_path / "protocol.toml"
    path.write_bytes(content)
    return read_text(path, max_bytes=max_bytes)


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize("mark", ["", "\ufeff"])
def test_unicode_with_or_without_a_byte_order_mark(tmp_path, encoding, mark):
    assert read(tmp_path, (mark + TEXT).encode(encoding)) == TEXT


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_windows_code_page_with_any_line_end(tmp_path, line_end):
    assert read(tmp_path, TEXT.replace("\n", line_end).encode("cp1252")) == TEXT


def test_the_only_accent_is_the_last_byte_of_a_long_file(tmp_path):
    text = "x" * 600_000 + "é"
    assert read(tmp_path, text.encode("cp1252")) == text


def test_bytes_that_windows_1252_lacks_stay_distinct(tmp_path):
    assert read(tmp_path, b"\x81\x8d") == "\x81\x8d"


def test_an_empty_file_is_empty_text(tmp_path):
    assert read(tmp_path, b"") == ""


@pytest.mark.parametrize(
    "content",
    [b"PK\x03\x04\x14\x00\x00\x00", bytes(100), codecs.BOM_UTF16_LE + b"a", b"a" * 9000 + b"\0"],
    ids=["zip", "zeros", "half a character", "late zero"],
)
def test_binary_files_are_refused(tmp_path, content):
    with pytest.raises(InputError, match="not a text file"):
        read(tmp_path, content)


def test_the_size_limit_is_inclusive(tmp_path):
    assert read(tmp_path, b"abc", max_bytes=3) == "abc"
    with pytest.raises(InputError, match="limit of 3 bytes"):
        read(tmp_path, b"abcd", max_bytes=3)


@pytest.mark.parametrize(
    ("name", "message"),
    [("absent", "does not exist"), (".", "is a folder"), ("x" * 300, "cannot be read|not exist")],
    ids=["absent", "folder", "long name"],
)
def test_paths_that_cannot_be_read(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / name, max_bytes=100)


def test_a_pipe_is_refused_without_waiting_for_a_writer(tmp_path):
    require(hasattr(os, "mkfifo"), "named pipes")
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="is a pipe"):
        read_text(tmp_path / "pipe", max_bytes=100)


def test_text_and_readers_import_without_numba():
    code = "import sys, bmiloop.text, bmiloop.readers; sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
