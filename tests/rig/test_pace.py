from bmiloop.messages import Health, no_spikes
from bmiloop.rig.pace import Pacer


def up_to(*watermarks_ns):
    return [no_spikes("source", watermark_ns) for watermark_ns in watermarks_ns]


def test_a_batch_is_due_when_the_hosts_clock_reaches_its_last_watermark():
    pacer = Pacer()
    assert pacer.wait_ns(up_to(500), now_ns=9000) == 0
    assert pacer.wait_ns(up_to(510), now_ns=9003) == 7
    assert pacer.wait_ns(up_to(520, 530), now_ns=9010) == 20


def test_after_a_delay_the_source_catches_up():
    pacer = Pacer()
    pacer.wait_ns(up_to(0), now_ns=0)
    assert [pacer.wait_ns(up_to(time_ns), now_ns=25) for time_ns in (10, 20, 30)] == [0, 0, 5]


def test_a_batch_with_no_watermark_neither_waits_nor_starts_the_clock():
    pacer = Pacer()
    assert pacer.wait_ns([Health("source", "ok")], now_ns=0) == 0
    assert pacer.wait_ns(up_to(500), now_ns=100) == 0
    assert pacer.wait_ns(up_to(510), now_ns=100) == 10
