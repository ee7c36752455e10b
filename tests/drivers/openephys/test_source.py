"""The source's sockets, against a stand-in for the plugin over ZeroMQ on loopback."""

import struct
from contextlib import closing

import pytest

from bmiloop.drivers.openephys import client, sockets
from bmiloop.errors import InputError
from bmiloop.messages import Health, Spikes, Waveforms
from bmiloop.rig.addresses import open_source
from bmiloop.rig.source import Setup
from support.bench import protocol
from support.cli import wait_until
from support.openephys import RATE_HZ, Plugin, ServedPlugin
from support.reference import MS, S


@pytest.fixture
def served():
    with closing(ServedPlugin(Plugin({("Electrode 1", 2): 300}))) as served:
        yield served


def connect(port, host="127.0.0.1"):
    return open_source(Setup(f"openephys://{host}:{port}?listen_s=0.1", protocol()))


def has_waveforms(messages):
    return any(isinstance(message, Waveforms) for message in messages)


def read_until(source, wanted):
    return wait_until(lambda: next(filter(wanted, source.read()), None))


def test_spikes_come_without_the_backlog_and_again_after_a_silence(served, monkeypatch):
    # Listen until a unit has fired, however long that takes on a busy machine.
    monkeypatch.setattr(client.Client, "knows_units", lambda self, now_ns: bool(self.units))
    monkeypatch.setattr(client, "_SILENCE_NS", 100 * MS)
    monkeypatch.setattr(client, "_HEARTBEAT_EVERY_NS", 50 * MS)
    plugin = served.plugin
    with closing(connect(served.port)) as source:
        assert [unit.name for unit in source.units] == ["Electrode 1#2"]
        opened = plugin.sample
        wait_until(lambda: plugin.sample > opened + 2000)
        first = read_until(source, lambda message: isinstance(message, Spikes))
        assert first.watermark_ns > (opened + 2000) * S // RATE_HZ

        plugin.acquiring = False
        read_until(source, lambda m: isinstance(m, Health) and "Start acquisition" in m.text)
        assert served.heartbeats[0]["type"] == "heartbeat"
        with monkeypatch.context() as patch:
            patch.setattr(client, "_RECONNECT_EVERY_NS", 0)
            source.read()
        plugin.acquiring = True
        read_until(source, lambda message: isinstance(message, Spikes) and len(message.unit))


def test_waveforms_are_read_by_themselves(served, monkeypatch):
    monkeypatch.setattr(client.Client, "knows_units", lambda self, now_ns: bool(self.units))
    plugin, send_spike = served.plugin, served.plugin.send_spike
    plugin.send_spike = lambda *spike: send_spike(*spike, struct.pack("<40f", *range(40)))
    with closing(connect(served.port)) as source:
        (waveforms,) = wait_until(lambda: next(filter(has_waveforms, [source.read()]), None))
    assert waveforms.in_uv()[0].tolist() == [list(range(40))]


def test_a_wrong_address_is_named_at_the_start(served, monkeypatch):
    monkeypatch.setattr(sockets, "_PROBE_MS", 60_000)
    with pytest.raises(InputError, match=f"heartbeat port. Give its data port, {served.port}"):
        connect(served.port + 1)
    with pytest.raises(InputError, match="cannot be connected to"):
        connect(5556, host="not a host")
