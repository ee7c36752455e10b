"""No emulator may pass for real hardware."""

import pytest

from bmiloop.drivers.falcon.address import Options
from bmiloop.drivers.falcon.client import Client
from bmiloop.drivers.falcon.emulator import EmulatedPlugin, ModelOptions
from bmiloop.drivers.falcon.wire import decode
from bmiloop.plugins import installed
from bmiloop.rig.emulation import Emulation, Faults
from bmiloop.rig.source import Setup
from support.bench import protocol, stand_ins
from support.cerebus import ADDRESS, VirtualEmulator
from support.ramp import Ramp
from support.spikeglx import VirtualRig


def greet_cerebus(table):
    return VirtualEmulator(table).connect(Setup(ADDRESS, protocol())).greeting


def greet_falcon(table):
    plugin = EmulatedPlugin(Emulation(Ramp(), [], Faults(), print), ModelOptions(), 0)
    setup = Setup("falcon://127.0.0.1", protocol())
    return [Client(setup, Options(), "Falcon", decode(plugin.next_block())).health]


def greet_spikeglx(table):
    return VirtualRig().run_until(0.05).reports


# LSL's needs liblsl, so lsl/test_streams.py has it.
@pytest.mark.parametrize("name", sorted(installed("emulators").keys() - {"lsl"}))
def test_the_operator_is_told_of_each_emulator(name, table):
    greet = {"cerebus": greet_cerebus, "falcon": greet_falcon, "spikeglx": greet_spikeglx}[name]
    assert stand_ins(greet(table)) == ["emulated hardware"]
