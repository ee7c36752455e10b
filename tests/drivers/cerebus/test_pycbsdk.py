"""The emulated device against pycbsdk, an independent client, over UDP on loopback."""

import json
import socket
import subprocess
import sys
from contextlib import suppress
from importlib.util import find_spec

import pytest

from bmiloop.drivers.cerebus.address import Options, locate
from bmiloop.drivers.cerebus.emulator.model import ModelOptions
from bmiloop.drivers.cerebus.emulator.nsp import Nsp
from bmiloop.drivers.cerebus.framing import LAYOUTS
from support.cerebus import free_address
from support.needs import require
from support.reference import MS

# It keeps its protocol version in a global, so each needs a process. Its own time limits are
# too short for a busy machine, so each wait for an answer is made longer.
CLIENT = """
import json, queue, socket, sys
from pycbsdk import cbsdk
from pycbsdk.cbhw.device.nsp import NSPDevice
send = NSPDevice._send_packet
NSPDevice._send_packet = lambda self, pkt, event=None, timeout=0: send(self, pkt, event, 60)
port, listen, version = sys.argv[1:]
device = cbsdk.get_device(cbsdk.create_params(inst_addr="127.0.0.1", inst_port=int(port),
    client_addr="127.0.0.1", client_port=int(listen), protocol=version))
runlevel, heard = cbsdk.connect(device), queue.Queue()
note = lambda p: heard.put((p.header.time, p.header.chid, p.header.type))
cbsdk.register_spk_callback(device, note)
with socket.socket(type=socket.SOCK_DGRAM) as ours:
    ours.sendto(b"listening", ("127.0.0.1", int(port)))
spikes = [heard.get(timeout=60) for _ in range(30)]
cbsdk.disconnect(device)
print(json.dumps([runlevel, spikes]))
"""


@pytest.mark.parametrize("version", LAYOUTS)
def test_pycbsdk_connects_and_gets_the_spikes(version):
    require(find_spec("pycbsdk"), "pycbsdk")
    device, client, _ = locate(free_address(), Options)
    nsp = Nsp(ModelOptions(version=version, electrodes=8), [(1, 1), (2, 1), (3, 1)], arm=False)
    command = [sys.executable, "-c", CLIENT, str(device[1]), str(client[1]), version]
    with socket.socket(type=socket.SOCK_DGRAM) as port:
        port.bind(device)
        port.settimeout(0.05)
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            while process.poll() is None:
                with suppress(TimeoutError):
                    if (request := port.recv(2000)) == b"listening":
                        for ms in range(1, 31):
                            nsp.spike(ms * MS, 1 + ms % 3, 1)
                            nsp.advance(ms * MS, [0] * 7)
                    else:
                        assert nsp.obey(request, MS) is None  # so it was not refused
                    for datagram in nsp.take_datagrams():
                        port.sendto(datagram, client)
            runlevel, spikes = json.load(process.stdout)
    assert (runlevel, spikes) == (50, [[30 * ms, 1 + ms % 3, 1] for ms in range(1, 31)])
