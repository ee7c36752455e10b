"""Finding out what a device is, against the emulator on virtual time."""

import pytest

from bmiloop.drivers.cerebus.emulator import nsp
from bmiloop.drivers.cerebus.framing import LAYOUTS
from bmiloop.drivers.cerebus.packets import HEARTBEAT, ProcInfo, SysInfo
from bmiloop.errors import BmiloopError
from support.cerebus import VirtualEmulator
from support.reference import MS, S

MODELS = [*((f"&version={version}", 30_000) for version in LAYOUTS), ("&model=gemini-hub", S)]


def without_settings(datagrams):
    return [datagram for datagram in datagrams if len(datagram) < 1000]


@pytest.mark.parametrize(("model", "ticks_per_s"), MODELS)
def test_the_version_the_channels_and_the_clock_are_found(table, model, ticks_per_s):
    emulator = VirtualEmulator(table, [model])
    config, found_ticks_per_s = emulator.shake_hands()
    assert config.layout.version == emulator.rig.devices[0].layout.version.replace("4.2", "4.1")
    assert (len(config.electrodes), found_ticks_per_s) == (96, ticks_per_s)
    assert emulator.now_ns < 20 * MS
    assert "Refused" not in emulator.output


@pytest.mark.parametrize(("model", "ticks_per_s"), MODELS)
def test_a_listener_sends_nothing_and_tells_the_clock_by_its_heartbeats(table, model, ticks_per_s):
    emulator, sent = VirtualEmulator(table, [model]), []
    emulator.send = lambda datagrams, device: sent.extend(datagrams)
    assert emulator.shake_hands("&receive_only=true").ticks_per_s == ticks_per_s
    assert not sent


def test_settings_that_were_lost_are_asked_for_again(table):
    emulator = VirtualEmulator(table)

    def carry(datagrams):
        return datagrams if emulator.now_ns > 1.5 * S else without_settings(datagrams)

    assert emulator.shake_hands(carry=carry).config.complete
    assert emulator.now_ns // S == 2


@pytest.mark.parametrize(
    ("options", "carry", "words"),
    [
        ("", lambda datagrams: [], "Nothing came from 127.0.0.1 to 127.0.0.1:2 in 5 s.*firewall"),
        ("", lambda datagrams: [b"other"], "not in Cerebus protocol 3.11, 4.0, 4.1, 4.2"),
        ("&version=3.11", lambda datagrams: [b"other"], r"not in Cerebus protocol 3.11\."),
        ("", without_settings, "only 0 of its channels' settings came"),
    ],
)
def test_a_device_that_cannot_be_understood_is_given_up_after_5_s(table, options, carry, words):
    emulator = VirtualEmulator(table)
    with pytest.raises(BmiloopError, match=words):
        emulator.shake_hands(options, carry=carry)
    assert emulator.now_ns // S == 5


def test_a_listener_needs_heartbeats(table, monkeypatch):
    monkeypatch.setattr(nsp, "HEARTBEAT", HEARTBEAT + 2)
    with pytest.raises(BmiloopError, match="no heartbeat"):
        VirtualEmulator(table).shake_hands("&receive_only=true")


def test_a_device_on_standby_that_still_sends_is_refused_and_never_reset(table, monkeypatch):
    monkeypatch.setattr(nsp.Nsp, "_describe_system", lambda _: SysInfo(30_000, 48, 10, 30).encode())
    emulator = VirtualEmulator(table)
    with pytest.raises(BmiloopError, match=r"not running \(runlevel 30\)"):
        emulator.shake_hands()
    assert "Refused" not in emulator.output


def test_old_firmware_is_refused(table, monkeypatch):
    monkeypatch.setattr(nsp, "ProcInfo", lambda name, n, version: ProcInfo(name, n, (3, 10)))
    with pytest.raises(BmiloopError, match=r"older than 3\.11"):
        VirtualEmulator(table).shake_hands()
