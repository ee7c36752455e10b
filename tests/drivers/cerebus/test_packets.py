"""Against datagrams made from the structs in CereLink's headers."""

import json
import struct

import pytest

from bmiloop.drivers.cerebus import commands
from bmiloop.drivers.cerebus import packets as p
from bmiloop.drivers.cerebus.channel import ChanInfo
from bmiloop.drivers.cerebus.emulator.settings import Channel
from bmiloop.drivers.cerebus.framing import LAYOUTS, detect_layout


@pytest.fixture(params=LAYOUTS)
def examples(shared, request):
    every = json.loads((shared / "reference/cerebus-packets.json").read_text())["datagrams"]
    named = {example["name"]: example for example in every if example["protocol"] == request.param}
    assert len(named) == 25
    return LAYOUTS[request.param], named


def decoded_and_stated(layout, kind, payload, stated):
    def pick(*names):
        return tuple(stated.get(name, 0) for name in names)

    match kind:
        case "spike":
            *head, peak, valley = struct.unpack_from("<3f2h", payload)
            wave = [n for (n,) in struct.iter_unpack("<h", payload[p.SPIKE_BYTES :])]
            return (head, peak, valley, wave), pick("fPattern", "nPeak", "nValley", "wave")
        case "sample_group":
            return list(struct.unpack_from(f"<{len(stated['data'])}h", payload)), stated["data"]
        case "digital_in":
            value = stated["valueRead"] if "valueRead" in stated else stated["data"][0]
            return struct.unpack_from("<I", payload), (value,)
        case "protocol_monitor":
            return [n for (n,) in struct.iter_unpack("<I", payload)], list(stated.values())
        case "set_dout":
            return p.OUTPUT_LEVEL.unpack(payload), pick("chan", "value")
        case "comment":
            return p.decode_comment(layout, payload), stated["comment"]
        case "sysinfo":
            return p.SysInfo.decode(payload), pick("sysfreq", "spikelen", "spikepre", "runlevel")
        case "procinfo":
            version = divmod(stated["version"], 65536)
            return p.ProcInfo.decode(payload), (*pick("ident", "chancount"), version)
        case "groupinfo":
            return p.GroupInfo.decode(payload), (*pick("group", "period"), tuple(stated["list"]))
        case "chaninfo":
            info = ChanInfo.decode(payload, layout)
            scale = pick("scalin.digmin", "scalin.digmax", "scalin.anamin", "scalin.anamax")
            uv_per_step = {"uV": 0.25, "mV": 5e6 / 32767}.get(stated.get("physcalin.anaunit"))
            head = *pick("chan", "chancaps", "label"), scale, pytest.approx(uv_per_step)
            is_sorted = stated.get("unitmapping[0].bValid")
            ellipsoids, hoops = ({1: (0,) * 13}, {1: [(12, -800, -500)]}) if is_sorted else ({}, {})
            spikes = (
                *pick("spkfilter", "spkopts", "spkthrlevel"),
                (0, 0),
                False,
                0,
                ellipsoids,
                hoops,
            )
            return info, (*head, False, True, *pick("smpgroup"), False, spikes, *pick("smpfilter"))
        case "heartbeat" | "reqconfigall" | "repconfigall":
            return payload, b""


def test_every_datagram_decodes_to_its_stated_meaning(examples):
    layout, named = examples
    for name, example in named.items():
        packets = layout.split(bytes.fromhex(example["hex"]))
        for (*header, payload, instrument), stated in zip(packets, example["packets"], strict=True):
            assert header == [stated["time"], stated["chid"], stated["type"]], name
            assert instrument == (stated.get("instrument") or 0)
            found, expected = decoded_and_stated(layout, stated["kind"], payload, stated["fields"])
            assert found == expected, name


def test_the_version_is_heard_in_a_monitor_and_in_nothing_else(examples):
    layout, named = examples
    for example in named.values():
        heard = detect_layout(bytes.fromhex(example["hex"]))
        if any(packet["kind"] == "protocol_monitor" for packet in example["packets"]):
            assert heard.version == layout.version.replace("4.2", "4.1")
        else:
            assert heard is None


def test_what_we_send_is_the_same_bytes(examples):
    layout, named = examples
    comment = named["comment_request"]["packets"][0]["fields"]
    channel = named["set_dout_low_request"]["packets"][0]["fields"]["chan"]
    colour = comment.get("rgba") or comment["data"]
    ours = [
        commands.set_output(layout, channel, high=True),
        commands.set_output(layout, channel, high=False),
        commands.comment(layout, comment["comment"], comment.get("timeStarted", 0), colour),
        commands.ask_runlevel(layout),
        commands.ask_config(layout),
    ]
    requests = [e["hex"] for e in named.values() if e["direction"] == "to_device"]
    assert [datagram.hex() for datagram in ours] == requests


def test_the_emulator_s_channels_have_the_real_length(examples):
    layout, named = examples
    words = named["chaninfo_front_end"]["packets"][0]["dlen"]
    assert len(Channel(1, 0x107).encode(layout)) == 4 * words
