"""`doctor --save`, and the playback of its file."""

import re
import struct
import zlib

import pytest

from bmiloop.drivers.cerebus.capture import trim
from bmiloop.drivers.cerebus.emulator.settings import encode_file_state
from bmiloop.drivers.cerebus.framing import LAYOUTS, SYSTEM
from bmiloop.rig import capture
from bmiloop.rig.capture import read_capture
from support.cerebus import ADDRESS, PlayedCapture, VirtualEmulator, examine, free_address
from support.cli import bmiloop, installed_bmiloop
from support.reference import MS


@pytest.fixture
def saved(plug_in, table, tmp_path):
    def save(model="", *words, status=0, **faults):
        plug_in(VirtualEmulator(table, [model], **faults))
        return examine("--save", tmp_path / "rig.capture", *words, status=status)

    save.path = tmp_path / "rig.capture"
    return save


def verdicts(report):
    return re.findall(r"(ok|WARNING|PROBLEM) (source \w+|rig)", report)


@pytest.mark.parametrize(
    ("model", "faults", "status", "words"),
    [
        ("&version=3.11", {}, 0, "3 sorted units"),
        ("&model=gemini-hub&recording=false", {}, 0, "Central is not recording"),
        ("", {"loss": 0.05}, 0, "WARNING source loss"),
        ("&runlevel=30", {}, 1, "is on standby"),
    ],
)
def test_the_doctor_finds_the_same_in_a_capture_as_in_the_device(
    saved, plug_in, model, faults, status, words
):
    live = saved(model, status=status, **faults)
    plug_in(PlayedCapture(saved.path))
    played = examine(status=status)
    assert words in live and words in played
    assert verdicts(played) == verdicts(live) != []
    assert saved.path.stat().st_size < 60_000


def test_a_rig_that_is_refused_is_saved_too(plug_in, table, tmp_path):
    plug_in(emulator := VirtualEmulator(table))
    emulator.rig.devices[0].change(0, 114, monitored=5)
    examine("--reward", "cerebus", "--save", tmp_path / "c", status=2)
    plug_in(PlayedCapture(tmp_path / "c"))
    assert (
        "in use" in bmiloop("doctor", "--source", ADDRESS, "--reward", "cerebus", status=2).stderr
    )


@pytest.mark.parametrize("version", LAYOUTS)
def test_it_keeps_every_header_and_no_signal_text_or_name(version):
    layout, secret = LAYOUTS[version], b"SECRET.."
    monitor = layout.pack(1, SYSTEM, 1, struct.pack("<II", 5, 6)[: layout.monitor_bytes])
    payloads = [(0, 5, secret * 9), (3, 1, secret * 14), (151, 0, secret), (0x8003, 2, secret)]
    payloads += [(SYSTEM, kind, secret * 20) for kind in (0x31, 0x63, 0x64, 0x68)]
    payloads += [(SYSTEM, 0x61, encode_file_state(2, "SECRET")), (SYSTEM, 0x5B, bytes(12) + secret)]
    whole = b"".join(layout.pack(7, *each) for each in payloads)
    options, trimmed = trim(f"{ADDRESS}&guard_ms=9", [monitor, whole, whole[:-5]])
    assert (options, trimmed[0], len(trimmed[2])) == ("guard_ms=9.0", monitor, len(whole) - 5)
    assert not re.search(b"SECRET|emulator", b"".join(trimmed))
    assert [p[:3] for p in layout.split(trimmed[1])] == [p[:3] for p in layout.split(whole)]


def test_of_an_unknown_protocol_only_the_start_is_kept():
    assert trim(ADDRESS, [b"x" * 100]) == ("", [b"x" * 40 + bytes(60)])


def test_a_long_capture_is_cut_and_says_so(saved, monkeypatch):
    monkeypatch.setattr(capture, "MOST_BYTES", 1 << 20)
    assert "the first 1 MiB" in saved("&continuous=true", "--seconds", 1.5)
    (track,) = read_capture(saved.path)
    assert 100 * MS < track.datagrams[-1][0] < 200 * MS


def test_a_file_that_cannot_be_saved_is_refused_before_listening(saved, table, tmp_path):
    assert "was not written" in saved(status=1, loss=1) and not saved.path.exists()
    for source, path, words in (
        (table, saved.path, "needs a source of this kind: cerebus"),
        (ADDRESS, table, "never overwritten"),
        (ADDRESS, tmp_path / "no" / "c", "no folder"),
    ):
        assert words in bmiloop("doctor", "--source", source, "--save", path, status=2).stderr


def test_a_capture_that_cannot_be_played_says_why(saved, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    saved()
    whole = saved.path.read_bytes()
    head = whole[: whole.index(b"\n") + 1]
    for content, words, reason in (
        (whole[:-9], ["cerebus"], "damaged or cut short"),
        (head + zlib.compress(b"\x90"), ["cerebus"], "damaged or cut short"),
        (whole.replace(b"1\n", b"2\n", 1), ["cerebus"], "Upgrade bmiloop"),
        (whole, ["lsl"], "emulate cerebus"),
        (whole, ["cerebus", "--loss", 0.1], "as it was heard"),
        (whole, ["cerebus", "--address", ADDRESS, "--address", ADDRESS], "--address for each"),
    ):
        saved.path.write_bytes(content)
        assert reason in bmiloop("emulate", *words, "--source", saved.path, status=2).stderr


def test_the_emulator_keeps_a_capture_until_a_client_speaks(saved, start_emulator):
    saved("&runlevel=30", status=1)
    emulator = start_emulator(
        "cerebus", "--source", saved.path, "--address", place := free_address()
    )
    assert "is on standby" in installed_bmiloop("doctor", "--source", place, status=1).stdout
    assert emulator.process.wait(120) == 0
