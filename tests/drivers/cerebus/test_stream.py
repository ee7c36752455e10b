import random
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bmiloop.drivers.cerebus.commands import ask_config
from bmiloop.drivers.cerebus.framing import LAYOUTS
from bmiloop.drivers.cerebus.packets import CHANINFO
from bmiloop.errors import InputError
from bmiloop.messages import Gap, Refusal, Reward, Samples, Spikes, Tick
from support.cerebus import Wire
from support.reference import MS, S

WRAP_S = 2**32 // 30_000
DEVICES = [*({"version": version} for version in LAYOUTS), {"model": "gemini-hub"}]


def assert_withheld_around(wire, start_ms, stop_ms):
    """The unit earns a reward on every tick, but for those whose window was touched."""
    origin_ns = wire.bench.all(Tick)[0].time_ns - 500 * MS
    rewarded_ms = [(reward.time_ns - origin_ns) // MS for reward in wire.bench.all(Reward)]
    assert not [ms for ms in rewarded_ms if start_ms < ms < stop_ms + 400]
    assert rewarded_ms[0] < start_ms < rewarded_ms[-1]
    assert {refusal.reason for refusal in wire.bench.all(Refusal)} == {"gap in window"}


@pytest.mark.parametrize("device", [*DEVICES, {"version": "3.11", "clock_s": WRAP_S - 1}], ids=str)
def test_every_spike_has_its_exact_time_and_nothing_is_amiss(device):
    wire = Wire(**device)
    wire.run(3000)
    time_ns = np.concatenate([spikes.time_ns for spikes in wire.all(Spikes)])
    assert (time_ns - wire.nsp.origin_ns).tolist() == list(range(38 * MS, 3020 * MS, 20 * MS))
    assert {tick.count for tick in wire.bench.all(Tick)} == {20}
    assert not wire.all(Gap)


@pytest.mark.parametrize("device", DEVICES, ids=str)
@pytest.mark.parametrize("lost_ms", [1020, 1030], ids=["with a spike", "a monitor alone"])
def test_one_lost_datagram_is_found(device, lost_ms):
    wire = Wire(**device)
    wire.run(2000, carry=lambda datagrams, now_ms: [] if now_ms == lost_ms else datagrams)
    assert_withheld_around(wire, lost_ms, lost_ms)


def test_a_lost_spike_is_found_by_the_balance_alone():
    wire = Wire("3.11")
    wire.run(2000, every_ms=7, carry=lambda datagrams, now_ms: [] if now_ms == 1001 else datagrams)
    assert [gap.reason for gap in wire.all(Gap)] == ["packets were lost (2 or more so far)"]
    assert_withheld_around(wire, 1001, 1001)


def test_doubled_datagrams_earn_nothing():
    wire = Wire(keys={"threshold_hz": 60})
    wire.run(2000, carry=lambda datagrams, now_ms: datagrams * (2 if 900 < now_ms < 1400 else 1))
    assert max(tick.rate_hz for tick in wire.bench.all(Tick)) > 60
    assert not wire.bench.all(Reward)


def test_packets_that_land_one_interval_late_are_no_loss():
    held = []

    def carry(datagrams, now_ms):
        if now_ms % 30 == 9:
            held.extend(datagrams)
            return []
        return [*datagrams, *(held.pop() for _ in range(len(held)))]

    wire = Wire()
    wire.run(3000, every_ms=3, carry=carry)
    assert not wire.all(Gap)


def test_after_a_silence_the_clock_goes_on():
    wire = Wire("3.11")
    wire.run(5000, carry=lambda datagrams, now_ms: [] if 1000 < now_ms < 3500 else datagrams)
    assert "nothing came for 2.50" in wire.all(Gap)[-1].reason
    assert wire.stream.clock.now_ns == wire.now_ns
    assert_withheld_around(wire, 1000, 3500)


@pytest.mark.parametrize("device", [*DEVICES, {"version": "3.11", "clock_s": WRAP_S - 50}], ids=str)
def test_a_reset_moves_time_on_by_whole_steps(device):
    wire = Wire(**device)
    wire.run(1000)
    origin_ns, wire.nsp.origin_ns = wire.nsp.origin_ns, -wire.now_ns
    wire.run(1500)
    assert "reset" in wire.all(Gap)[-1].reason
    assert wire.stream.clock.now_ns == origin_ns + 1100 * MS + 1500 * MS
    assert_withheld_around(wire, 1030, 1100)


@pytest.mark.parametrize(("channel", "refusals"), [(1, 4), (2, 0)])
def test_sorting_anew_withholds_reward_only_on_the_target_s_electrode(channel, refusals):
    wire = Wire()
    wire.run(1000)
    wire.nsp.change(wire.now_ns, channel, CHANINFO + 3, sorted_units=(1, 2))
    wire.run(1000)
    assert [gap.electrode for gap in wire.all(Gap)] == [f"ch{channel}"]
    assert len(wire.bench.all(Refusal)) == refusals


def test_analog_inputs_are_calibrated_and_thinned_to_100_hz():
    hand = {"x_mm": {"channel": 2, "gain": -2, "offset": 1}, "grip_n": {"channel": "z_mm"}}
    wire = Wire(arm=True, keys={"hand": hand})
    wire.arm = [10, 20, 30, 4, 0, -1, 0.5]
    wire.run(500)
    last = {samples.signal: samples for samples in wire.all(Samples)}
    assert last["hand"].data[-1] == pytest.approx([-39, 20, 30, 30], abs=0.01)
    assert last["acceleration"].data[-1] == pytest.approx([0, -1, 0.5], abs=0.001)
    time_ns = np.concatenate([s.time_ns for s in wire.all(Samples) if s.signal == "hand"])
    assert set(np.diff(time_ns)) == {10 * MS}


@pytest.mark.parametrize(("channel", "words"), [("force", "ainp16"), (9, "not being sampled")])
def test_an_analog_input_that_cannot_be_read_is_refused(channel, words):
    with pytest.raises(InputError, match=words):
        Wire(keys={"hand": {"grip_n": {"channel": channel}}})


def test_a_digital_input_is_a_signal_and_no_spike():
    wire = Wire()
    port = next(info.channel for info in wire.config.channels.values() if info.is_digital_input)
    wire.take(wire.nsp.layout.pack(900, port, 0, struct.pack("<3I", 65296, 16, 1)))
    (samples,) = wire.stream.urgent
    assert (samples.signal, samples.time_ns[0], samples.data[0]) == ("digital_in", 30 * MS, 65296)


@settings(max_examples=40)
@given(st.sampled_from(list(LAYOUTS)), st.integers(0, 2**32))
def test_cut_and_garbled_datagrams_are_counted_and_never_crash(version, seed):
    rng, wire, cut = random.Random(seed), Wire(version, arm=True), []

    def spoil(datagram):
        if rng.random() < 0.1:
            cut.append(datagram[: rng.randrange(len(datagram)) | 1])
            return cut[-1]
        spoilt = bytearray(datagram)
        for _ in range(rng.choice([0, 0, 1, 2, 30])):
            spoilt[rng.randrange(min(len(spoilt), rng.choice([16, 2000])))] = rng.randrange(256)
        return bytes(spoilt)

    wire.nsp.obey(ask_config(wire.nsp.layout), 0)
    wire.run(200, every_ms=2, carry=lambda datagrams, _: [spoil(d) for d in datagrams])
    assert wire.stream.garbled >= len(cut) > 0
    watermarks_ns = [spikes.watermark_ns for spikes in wire.all(Spikes)]
    assert watermarks_ns == sorted(watermarks_ns)
    assert watermarks_ns[-1] < 60 * S


def test_a_loss_is_known_in_time_where_fewer_spikes_would_earn():
    wire = Wire(keys={"rule": {"side": "below"}, "threshold_hz": 47.5})
    wire.run(2000, carry=lambda datagrams, now_ms: [] if now_ms == 1280 else datagrams)
    assert min(tick.count for tick in wire.bench.all(Tick)) == 19
    assert not wire.bench.all(Reward)


@pytest.mark.parametrize(("delay_ms", "last_batch"), [(1, 0), (4, 1)])
def test_an_empty_batch_closes_a_window_unless_a_spike_of_it_came_at_the_last(delay_ms, last_batch):
    wire = Wire()

    def carry(datagrams, now_ms):
        if now_ms == 500 + delay_ms - 1:  # it goes with the next millisecond's packets
            wire.nsp.spike(500 * MS - 100_000, 1, 1)
        return datagrams

    wire.run(600, every_ms=1000, carry=carry)
    (closing,) = (batch for batch in wire.all(Spikes) if batch.watermark_ns == 500 * MS)
    assert len(closing.unit) == last_batch
    tick = wire.bench.all(Tick)[0]
    assert (tick.time_ns, tick.count, tick.late_spikes) == (500 * MS, 1, 0)
