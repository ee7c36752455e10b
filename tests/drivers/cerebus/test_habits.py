"""What real devices are reported to do, as the emulator does it, on virtual time."""

import json
import struct
from itertools import pairwise

import pytest

from bmiloop import messages
from bmiloop.drivers.cerebus.commands import ask_config
from bmiloop.drivers.cerebus.emulator.settings import encode_file_state
from bmiloop.drivers.cerebus.framing import LAYOUTS, SYSTEM
from bmiloop.errors import BmiloopError, InputError
from bmiloop.messages import Event, Gap, Health, NewUnit, Refusal, Reward, Samples, Spikes, Tick
from support.bench import protocol
from support.cerebus import ClosedLoop, VirtualEmulator, pulses_ms, rewriting
from support.reference import MS, S

EAGER = {"target": "ch3#1", "threshold_hz": 5, "iti_ms": 300, "reward": {"min_interval_ms": 200}}
GEMINI = ["&model=gemini-hub", "&model=gemini-nsp"]
FIRST_INPUT, FIRST_OUTPUT = 97, 114  # of an NSP with 96 electrodes
each_version = pytest.mark.parametrize("version", ["3.11", "4.0", "4.1"])


class Rig:
    """An emulator whose settings can be changed before and after the session starts."""

    def __init__(self, table, *models):
        self.emulator = VirtualEmulator(table, models or [""])
        self.nsp = self.emulator.rig.devices[0]

    def start(self, options="", outputs=("reward",), **keys):
        self.loop = ClosedLoop(self.emulator, protocol(**EAGER | keys), options, outputs)
        self.run(1)
        return self

    def run(self, seconds):
        self.loop.run_until(self.emulator.now_ns / S + seconds)

    def change(self, channel, kind=0x40, **settings):
        self.nsp.change(self.emulator.now_ns, channel, kind, **settings)

    def tell(self, kind, payload=b""):
        self.nsp.tell(self.emulator.now_ns, kind, payload)

    def all(self, kind):
        return self.loop.all(kind)

    def health(self, part):
        return [(h.level, h.text) for h in self.all(Health) if h.part == f"source {part}"]

    def count(self, name):
        number = [unit.name for unit in self.all(NewUnit)].index(name)
        return sum(batch.unit.tolist().count(number) for batch in self.all(Spikes))


@each_version
def test_an_output_that_central_left_idle_gives_rewards(table, version):
    rig = Rig(table, f"&version={version}")
    assert rig.nsp.channels[FIRST_OUTPUT - 1].output_options == 0x3F000100
    assert pulses_ms(rig.start().emulator)[0] == 80


@each_version
@pytest.mark.parametrize(
    "use", [{"monitored": 5}, *({"output_options": 0x100 | m << 16} for m in (2, 4, 8))], ids=str
)
def test_an_output_that_monitors_tracks_or_is_timed_or_triggered_is_refused(table, version, use):
    rig = Rig(table, f"&version={version}")
    rig.change(FIRST_OUTPUT, **use)
    with pytest.raises(InputError, match="in use"):
        rig.start()


def test_an_output_that_begins_to_monitor_closes_the_gate(table):
    rig = Rig(table).start()
    rig.change(FIRST_OUTPUT, 0x43, monitored=5)
    rig.run(0.1)
    assert [h.level for h in rig.all(Health) if h.part == "reward"][-1] == "fault"


def without_channels(emulator, lost, until_s):
    def keep(packet):
        _, channel, kind, payload, instrument = packet
        is_lost = (channel, kind, instrument) == (SYSTEM, 0x40, 0) and payload[0] in lost
        return None if is_lost and emulator.now_ns < until_s * S else packet

    return rewriting(emulator.rig.devices[0].layout, keep)


@pytest.mark.parametrize("version", ["4.0", "4.1"])
@pytest.mark.parametrize("lost", [(), (3,), range(40, 60)], ids=str)
def test_a_gemini_s_surplus_settings_neither_add_channels_nor_hide_lost_ones(table, version, lost):
    emulator = VirtualEmulator(table, [f"&model=gemini-hub&version={version}"])
    config, _ = emulator.shake_hands(carry=without_channels(emulator, lost, until_s=0.5))
    assert [info.channel for info in config.electrodes] == list(range(1, 97))


def test_a_gemini_that_answers_in_the_name_of_another_instrument_is_still_understood(table):
    emulator = VirtualEmulator(table, GEMINI[:1])
    carry = rewriting(LAYOUTS["4.1"], lambda p: (*p[:4], 1) if p[2] == 0x12 else p)
    assert len(emulator.shake_hands(carry=carry).config.electrodes) == 96
    assert emulator.now_ns < S


def test_settings_that_never_come_are_named(table):
    emulator = VirtualEmulator(table, GEMINI[:1])
    with pytest.raises(BmiloopError, match="ch40, ch41 did not come"):
        emulator.shake_hands(carry=without_channels(emulator, (40, 41), until_s=100))


@pytest.mark.parametrize("channel", [200, FIRST_OUTPUT])
def test_a_spike_of_a_channel_that_should_have_none_is_recorded_with_an_alarm(table, channel):
    rig = Rig(table).start()
    rig.nsp.spike(rig.emulator.now_ns, channel, 1)
    rig.run(0.1)
    assert rig.count(f"ch{channel}#1") == 1
    ((level, text),) = rig.health("channels")
    assert level == "alarm" and f"ch{channel}" in text
    assert Health("source channels", level, text) in rig.loop.clients[0].greeting


@pytest.mark.parametrize("has_samples", [True, False])
@pytest.mark.parametrize("wrong_ms", [9, 15, 80, 400, 5000, -15, -400, -(10**6)])
def test_one_odd_heartbeat_is_no_gap_and_no_reset(table, has_samples, wrong_ms):
    rig = Rig(table, "&clock_s=2000")
    if not has_samples:
        rig.change(FIRST_INPUT, group=0)

    def spoil(packet):
        time, *rest = packet
        is_odd = rest[:2] == [SYSTEM, 0] and time % 15_000 == 2700  # just before a window closes
        return (time + 30 * wrong_ms, *rest) if is_odd else packet

    rig.emulator.carry = rewriting(rig.nsp.layout, spoil)
    rig.start().run(2)
    assert not rig.all(Gap)
    assert not any(tick.late_spikes for tick in rig.all(Tick))
    assert abs(rig.loop.clients[0].stream.clock.now_ns - 2000 * S - rig.emulator.now_ns) < 20 * MS


@pytest.mark.parametrize("has_samples", [True, False])
def test_the_crooked_stamps_of_a_gemini_nsp_do_not_change_a_pulse_s_length(table, has_samples):
    rig = Rig(table, *GEMINI)
    if not has_samples:
        rig.emulator.rig.devices[1].change(0, 1, group=0)
    rig.start(iti_ms=100, reward={"min_interval_ms": 100}).run(4)
    sent_ns = {d.number: d.host_ns for d in rig.all(messages.Delivery) if d.stage == "sent"}
    ends = [d for d in rig.all(messages.Delivery) if d.stage == "ended"]
    assert len(ends) > 30
    assert all(80 * MS <= end.host_ns - sent_ns[end.number] <= 82 * MS for end in ends)
    assert "overrun" not in [event.kind for event in rig.all(Event)]
    assert not rig.all(Gap)


def test_a_gemini_nsp_whose_heartbeats_run_slow_and_catch_up_has_no_gaps(table):
    rig = Rig(table, *GEMINI)
    rig.emulator.rig.devices[1].change(0, 1, group=0)

    def slow(packet):
        time, *rest = packet
        is_the_nsp_s = rest[:2] == [SYSTEM, 0] and rest[-1] == 1
        return (time - time % (2 * S) // 25, *rest) if is_the_nsp_s else packet

    rig.emulator.carry = rewriting(rig.nsp.layout, slow)
    rig.start().run(4)
    assert not rig.all(Gap)


def test_only_a_gemini_shares_its_clock_and_only_until_that_is_reset(table):
    assert Rig(table).start().loop.clients[0].clock_domain == ""
    rig = Rig(table, *GEMINI).start()
    hub, nsp = rig.loop.clients
    assert hub.clock_domain == nsp.clock_domain != ""
    rig.nsp.origin_ns -= 50 * S
    rig.run(0.1)
    assert hub.clock_domain == "" != nsp.clock_domain


def basis(channel, n_samples=48, value=1.0):
    return struct.pack(f"<III{3 * n_samples}f", channel, 3, 5, *[value] * 3 * n_samples)


NEW_MEANINGS = {
    "PCA basis": lambda rig: rig.tell(0x5B, basis(3)),
    "sorting was reset": lambda rig: rig.tell(0x56),
    "sorting model was reset": lambda rig: rig.tell(0x58),
    "common reference": lambda rig: rig.tell(0x26, struct.pack("<3I", 0, 2, 7)),
    "rejection limits": lambda rig: rig.change(3, 0x4E, rejection=(900, -900)),
    "reference": lambda rig: rig.change(3, 0x47, reference=7),
    "threshold": lambda rig: rig.change(3, 0x4A, threshold=-400),
}


@each_version
@pytest.mark.parametrize("words", NEW_MEANINGS)
def test_a_change_in_what_the_target_is_withholds_reward_and_is_named(table, version, words):
    rig = Rig(table, f"&version={version}").start(iti_ms=100, reward={"min_interval_ms": 100})
    NEW_MEANINGS[words](rig)
    rig.run(0.6)
    (gap,) = [gap for gap in rig.all(Gap) if gap.electrode in ("", "ch3")]
    assert gap.electrode == "ch3" and words in gap.reason
    assert {refusal.reason for refusal in rig.all(Refusal)} == {"gap in window"}
    assert any(event.kind == "alarm" and words in event.text for event in rig.all(Event))


def test_what_changes_no_unit_is_no_gap(table):
    rig = Rig(table)
    rig.change(3, spike_options=0x10401)  # an automatic threshold
    rig.start().tell(0x5B, basis(1, n_samples=128))  # longer than other packets may be
    rig.run(0.1)
    rig.tell(0x5B, basis(1, n_samples=128))  # the same again, as to a new client
    rig.tell(0x5B, basis(0))  # a request
    rig.change(3, 0x4A, threshold=-400)
    rig.change(3, 0x41, label="motor")
    rig.tell(0x41, rig.nsp.channels[2].encode(rig.nsp.layout)[:504])  # without its hoops
    rig.nsp.obey(ask_config(rig.nsp.layout), rig.emulator.now_ns)  # from another client
    rig.run(0.6)
    assert [gap.electrode for gap in rig.all(Gap)] == ["ch1"]
    assert not rig.all(Refusal)


def test_a_listener_that_has_no_settings_to_compare_still_sees_a_new_sorting(table):
    rig = Rig(table).start("&receive_only=true", outputs=())
    rig.change(3, 0x4B, sorted_units=(1, 2))
    rig.tell(0x56)
    rig.run(0.1)
    assert {gap.electrode for gap in rig.all(Gap)} == {"ch1", "ch2", "ch3"}


@pytest.mark.parametrize("unit", [6, 30, 31, 254])
def test_a_unit_of_an_unknown_number_is_noise(table, unit):
    rig = Rig(table).start()
    n_rewards = len(rig.all(Reward))
    for _ in range(10):
        rig.nsp.spike(rig.emulator.now_ns, 50, unit)
        rig.run(0.1)
    assert rig.count("ch50#255") == 10
    assert not rig.all(Gap) and len(rig.all(Reward)) > n_rewards


def test_an_analog_input_that_is_sampled_only_raw_gives_the_hand(table):
    rig = Rig(table)
    rig.change(FIRST_INPUT + 1, label="x_mm", raw=True)
    rig.emulator.rig._feed.arm_at = lambda time_ns: [100] + [0] * 6  # half of its range
    hand = [samples for samples in rig.start().all(Samples) if samples.signal == "hand"]
    assert hand[-1].data[-1, 0] == pytest.approx(2500, abs=1)
    times_ns = [time_ns for samples in hand[1:] for time_ns in samples.time_ns]
    assert {later - earlier for earlier, later in pairwise(times_ns)} == {10 * MS}


def test_an_analog_input_that_extracts_spikes_can_be_the_target(table):
    rig, target = Rig(table), f"ch{FIRST_INPUT}#1"
    with pytest.raises(InputError, match="extraction is off"):
        Rig(table).start(target=target)
    rig.change(FIRST_INPUT, spike_options=0x10001, sorted_units=(1,))
    rig.emulator.rig._feed.units[2] = FIRST_INPUT, 1
    assert rig.start(target=target).all(Reward)
    assert not rig.health("channels")


@pytest.mark.parametrize("version", LAYOUTS)
@pytest.mark.parametrize(("runlevel", "state"), [(10, "starting up"), (30, "on standby")])
def test_a_silent_device_is_asked_what_state_it_is_in(table, version, runlevel, state):
    emulator = VirtualEmulator(table, [f"&version={version}&runlevel={runlevel}"])
    with pytest.raises(BmiloopError, match=f"is {state}.*Central"):
        emulator.shake_hands()
    assert emulator.now_ns < 2 * S and "Refused" not in emulator.output


def test_a_device_that_answers_but_sends_no_data_is_told_from_one_that_is_not_there(table):
    emulator = VirtualEmulator(table)
    only_replies = rewriting(LAYOUTS["4.1"], lambda packet: packet if packet[2] == 0x12 else None)
    with pytest.raises(BmiloopError, match="says that it is running, but sends no data"):
        emulator.shake_hands(carry=only_replies)


def test_a_device_that_stops_in_a_session_is_asked_why_until_it_runs_again(table):
    rig = Rig(table).start()
    rig.nsp.runlevel = 70
    rig.run(3)
    assert [(level, "reports an error" in text) for level, text in rig.health("runlevel")] == [
        ("alarm", True)
    ]
    rig.nsp.runlevel = 50
    rig.run(1.1)
    assert rig.health("runlevel")[1:] == [("ok", "")]
    assert "Refused" not in rig.emulator.output


@each_version
@pytest.mark.parametrize(("option", "words"), [(3, "stopped"), (8, "stopped"), (9, "paused")])
def test_central_s_file_is_logged_and_its_end_is_an_alarm(table, version, option, words):
    rig = Rig(table, f"&version={version}").start()
    rig.tell(0x61, encode_file_state(1, "")[:16])  # a keep-alive
    rig.tell(0x61, encode_file_state(6, "2026-03-01"))  # the date, in the place of the name
    rig.tell(0x61, encode_file_state(2, "")[:16])
    rig.tell(0x61, encode_file_state(option, ""))
    rig.tell(0x61, encode_file_state(3, "") if option != 9 else encode_file_state(9, ""))
    rig.run(0.1)
    rig.tell(0x61, encode_file_state(2, "D:\\Jö\\002"))
    rig.run(0.1)
    first, (level, text), last = rig.health("recording")
    assert first == ("ok", "Central is recording to datafile001.")
    assert level == "alarm" and f"{words} recording to datafile001" in text
    assert last == ("ok", "Central is recording to D:\\Jö\\002.")


def test_a_session_without_central_s_recording_says_so_and_has_no_alarm(table):
    rig = Rig(table, "&recording=false").start()
    assert rig.health("recording") == [("ok", "Central is not recording.")]


@each_version
def test_each_electrode_s_settings_are_kept_and_so_is_every_change(table, version):
    rig = Rig(table, f"&version={version}").start()
    rig.change(3, 0x4E, threshold=-400, spike_options=0x20011, rejection=(800, -900), reference=7)
    rig.run(0.1)
    rig.tell(0x5B, basis(3, n_samples=2, value=0.5))
    rig.run(0.1)
    kept = rig.all(messages.ElectrodeSettings)
    assert [each.electrode for each in kept] == [f"ch{n}" for n in [*range(1, 97), 3, 3]]
    first, last = kept[2], kept[-1]
    assert (first.threshold_uv, first.sorting) == (-65, "hoops")
    assert first.filter == "Spike Medium: high-pass 250 Hz, order 4"
    assert (last.threshold_uv, last.sorting) == (-100, "manual PCA")
    details = json.loads(last.details)
    assert (details["rejection_uv"], details["reference"]) == ([200, -225], "ch7")
    assert (list(details["ellipsoids"]), details["pca_basis"]) == (["1"], [[0.5] * 3] * 2)
    assert last in rig.loop.clients[0].greeting and first not in rig.loop.clients[0].greeting
